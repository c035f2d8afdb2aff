"""Paths and secrets in a configuration."""

import os
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, ValidationInfo

from edged.files.text import MIB, read_text


def beside_the_file(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path())
    if "\0" in str(path):
        raise ValueError("a path cannot hold a null character")
    return folder / os.path.expanduser(path)  # noqa: PTH111 (unlike Path.expanduser, it never raises)


def _existing(path: Path, info: ValidationInfo) -> Path:
    """The last place is where the service's credentials come from, so that `edged check` finds them too."""
    credentials, source = os.environ.get("CREDENTIALS_DIRECTORY"), Path("credentials", path.name.removeprefix("edged_"))
    candidates = [Path(credentials) / path] if credentials else []
    for candidate in [*candidates, beside_the_file(path, info), beside_the_file(source, info)]:
        if os.path.isfile(candidate):  # noqa: PTH113 (unlike Path.is_file, it never raises)
            return candidate
    raise ValueError(
        "no such file, or it cannot be reached; give a path from this file's folder, or a credential's name"
    )


ConfigPath = Annotated[Path, AfterValidator(beside_the_file)]
ExistingFile = Annotated[Path, AfterValidator(_existing)]  # A systemd credential of that name comes first.


def read_secret(path: Path) -> str:
    return read_text(path, MIB).strip()
