"""How much grid power the building can give up, whatever the request and the weather."""
