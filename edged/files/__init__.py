"""The files that users write: their bytes, their JSON and TOML, and the paths in them."""
