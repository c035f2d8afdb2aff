"""A heat-pump gateway daemon that offers grid flexibility it can guarantee."""
