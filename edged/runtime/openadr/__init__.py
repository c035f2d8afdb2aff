"""A site as an OpenADR client (a VEN). Only a site with an `[openadr]` section imports it."""
