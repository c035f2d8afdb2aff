"""The daemon: it joins devices, feeds and market to the control core."""
