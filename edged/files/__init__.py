"""The files that users write: their bytes, their JSON and TOML, and the paths in them."""

from edged.files.jsontext import is_rows_with, parse_json, plain_json
from edged.files.text import MIB, decode, read_secret, read_text
from edged.files.tomlfile import ConfigPath, ExistingFile, beside_the_file, read_toml
