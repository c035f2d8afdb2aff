"""Read a TOML file into a model: find the files that it names, and explain each mistake in it."""

import bisect
import contextlib
import difflib
import os
import re
import tomllib
import typing
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, BaseModel, ValidationError, ValidationInfo

from edged.base import InputError
from edged.files.text import MIB, read_text

_DEEP_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+){32}""")
_MOST_SEARCHED = 32 * 1024
Model = TypeVar("Model", bound=BaseModel)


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


def _plain(text: str) -> str:
    """Web pages put no-break spaces around keys. Those in quotes are kept."""
    return re.sub(r"""(?m)^[^"'#\n]+""", lambda found: found[0].replace("\xa0", " "), text)


def read_toml_text(path: Path) -> str:
    return _plain(read_text(path, MIB))


def parsed_toml(path: Path, text: str) -> dict[str, Any]:
    if _DEEP_KEY.search(text):  # tomllib's time and memory are quadratic in a key's depth.
        raise InputError(f"{path}: a key has more than 32 dotted parts")
    try:
        return tomllib.loads(_plain(text))
    except (ValueError, RecursionError) as error:  # An overlong integer is not a TOMLDecodeError.
        raise InputError(f"{path}: {error}. {_toml_fix(text, str(error))}") from None


def read_toml(path: Path, model: type[Model], text: str | None = None) -> Model:
    """Each fault is a line with the file, the key and the fix. No value is repeated: it may be a secret.

    `text` stands in for what the file holds.
    """
    text = read_toml_text(path) if text is None else _plain(text)
    try:
        return model.model_validate(parsed_toml(path, text), context={"folder": path.parent})
    except ValidationError as error:
        faults = (_explained(model, fault) for fault in error.errors()[:10])
        raise InputError("\n".join(f"{path}: {fault}{_line_of(fault, text)}" for fault in faults)) from None
    except RecursionError:
        raise InputError(f"{path}: it is nested too deeply") from None


def _line_of(fault: str, text: str) -> str:
    """Where as much as the file has of the fault's key is first complete."""
    keys, lines = fault.partition(": ")[0].split("."), text.split("\n")

    def depth(count: int) -> int:
        for end in range(count, min(count + 50, len(lines)) + 1):  # A value may span lines.
            with contextlib.suppress(ValueError):
                table: Any = tomllib.loads("\n".join(lines[:end]))
                for found, key in enumerate(keys):
                    try:
                        table = table[int(key) if isinstance(table, list) else key]
                    except (LookupError, TypeError, ValueError):
                        return found
                return len(keys)
        return 0

    if len(text) > _MOST_SEARCHED or not (most := depth(len(lines))):
        return ""
    return f" (line {bisect.bisect_left(range(len(lines)), most, key=depth)})"


def _toml_fix(text: str, complaint: str) -> str:
    at = re.search(r"\(at line (\d+), column \d+\)$", complaint)
    line = text.split("\n")[int(at[1]) - 1] if at else ""
    key = re.match(r"\s*([\w.-]+)\s*=", line)
    if re.search("[\u201c\u201d\u201e\u2018\u2019]", line):
        fix = 'use straight quotes (") and not curly ones'
    elif "\\" in line:
        fix = "put a path with backslashes in single quotes"
    elif re.search(r"=\s*-?\d+,\d", line):
        fix = "write numbers with a decimal point and no separators"
    elif "overwrite" in complaint or "twice" in complaint:
        fix = "it is given twice; remove one"
    else:
        fix = "write `key = value`, with text in double quotes, and true or false in lower case"
    return f"{key[1]}: {fix}" if key else fix.capitalize()


def _explained(model: type[BaseModel], fault: Any) -> str:
    where = ".".join(str(part) for part in fault["loc"] if part != "[key]")
    if fault["type"] == "missing":
        return f"{where}: it is missing; add it"
    if fault["type"] == "extra_forbidden":
        known = _keys_at(model, fault["loc"][:-1])
        close = difflib.get_close_matches(str(fault["loc"][-1]).lower(), known, n=1)
        return f"{where}: no such key; " + (f"did you mean {close[0]}?" if close else f"use {', '.join(known)}")
    what = fault["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    return f"{where}: {what}" if where else str(what)


def _keys_at(model: type[BaseModel], path: tuple[Any, ...]) -> list[str]:
    for part in path:
        if part in model.model_fields:
            kinds = [model.model_fields[part].annotation]
            for kind in kinds:
                kinds += typing.get_args(kind)
            model = next((k for k in kinds if isinstance(k, type) and issubclass(k, BaseModel)), model)
    return list(model.model_fields)
