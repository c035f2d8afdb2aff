"""One module for each service's format.

`request` says how the service is asked. `read` gives None for a JSON document that is not of its format.
"""
