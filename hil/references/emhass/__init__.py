"""EMHASS (github.com/davidusb-geek/emhass) as a controller, in its own environment."""
