"""The files that users write: their bytes, their JSON and TOML, and the paths in them."""

from edged.files.jsontext import is_rows_with, parse_json, plain_json
from edged.files.paths import ConfigPath, ExistingFile, beside_the_file, read_secret
from edged.files.text import MIB, decode, read_text
from edged.files.tomlfile import read_toml
