"""The control core: values in, values out. No I/O, no event loop, no clock."""
