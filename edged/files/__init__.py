"""The files that users write: their bytes, their JSON and TOML, and the paths in them."""

from edged.files.certificates import Certificates
from edged.files.editing import replace_file
from edged.files.jsontext import (
    has_too_many_values,
    is_rows_with,
    parse_json,
    plain_json,
    refuse_deep_json,
    refuse_too_many_values,
)
from edged.files.text import MIB, as_text, decode, lines_of, read_secret, read_text
from edged.files.tomlfile import ConfigPath, ExistingFile, beside_the_file, parsed_toml, read_toml, read_toml_text
