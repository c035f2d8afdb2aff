"""OpenADR: a second front on the desk. Only a site with an `[openadr]` section imports it."""
