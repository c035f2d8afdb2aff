"""The paper's mode: the promise is an exact draw, and forecast and model are taken at their word."""
