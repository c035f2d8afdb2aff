"""The one place where bytes from a user become text, JSON or TOML."""

import codecs
import difflib
import json
import re
import tomllib
import typing
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from edged.errors import InputError

MIB = 2**20
MAX_JSON_DEPTH = 16

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = {b"PK\x03\x04": "a spreadsheet or archive", b"\xd0\xcf\x11\xe0": "a spreadsheet", b"\x1f\x8b": "compressed"}
_JSON_STRING = re.compile(r'"[^"\\]*+(?:\\.[^"\\]*+)*+"?', re.DOTALL)

_JSON_COMMENT = re.compile(rf"({_JSON_STRING.pattern})|//[^\n]*", re.DOTALL)
_JSON_LAST_COMMA = re.compile(rf"({_JSON_STRING.pattern})|,(?=\s*+[\]}}])", re.DOTALL)
_FENCED = re.compile(r"(\s*+)```\w*+ *+(\n.*\n)```", re.DOTALL)
_WESTERN = {0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(128, 256)}
# Western text has its accents singly or in pairs. A longer run of bytes that are not UTF-8 is another script.
_OTHER_SCRIPT = re.compile(r"^[^#\n]*?[\udc80-\udcff]{4}", re.MULTILINE)
_DEEP_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+){32}""")


class Section(BaseModel):
    """A part of a file that users write. An unknown key is an error, since it is most likely a typo."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


def _western(data: bytes, exact: bool) -> str:
    """Byte by byte, since a file that two editors have saved is partly UTF-8."""
    text = data.decode(errors="surrogateescape")
    if exact and (found := _OTHER_SCRIPT.search(text)):
        line = text.count("\n", 0, found.start()) + 1
        raise InputError(f"line {line} is in a code page that cannot be told; save the file as UTF-8")
    return text.translate(_WESTERN)


def decode(data: bytes, exact: bool = False) -> str:
    """Text with plain line ends, from UTF-8, UTF-16, UTF-32 or the Western Windows code page.

    `exact` refuses other code pages, for files whose words matter and not only their numbers.
    """
    for start, kind in _NOT_TEXT.items():
        if data.startswith(start):
            raise InputError(f"it is {kind}, not text; save it as CSV or unpack it")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:4]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise InputError(f"it is marked as {encoding}, and is not; save it as UTF-8") from None
        text = _western(data, exact)
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"it is not a text file, or is damaged: line {line} holds a NUL byte")
    text = re.sub(r"\r+\n?", "\n", text)
    fenced = _FENCED.fullmatch(text.rstrip())  # Copied from a README. The lines keep their numbers.
    return fenced[1] + fenced[2] if fenced else text


def read_text(path: Path, limit: int, exact: bool = False) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
        if len(data) > limit:
            raise InputError(f"it is larger than the limit of {limit // MIB} MiB")
        return decode(data, exact)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def plain_json(text: str) -> str:
    """Blank the `//` comments and last commas that people type, so that all else keeps its line and column."""
    for pattern in (_JSON_COMMENT, _JSON_LAST_COMMA):
        text = pattern.sub(lambda found: found[1] or " " * len(found[0]), text)
    return text


def parse_json(text: str) -> Any:
    depth = 0
    for bracket in re.finditer(r"[\[\]{}]", _JSON_STRING.sub("", text)):
        depth += 1 if bracket[0] in "[{" else -1
        if depth > MAX_JSON_DEPTH:
            raise InputError(f"the JSON is nested deeper than {MAX_JSON_DEPTH} levels")
    try:
        return json.loads(text)
    except ValueError as error:
        raise InputError(f"it is not JSON: {error}") from None


Model = TypeVar("Model", bound=BaseModel)


def read_toml(path: Path, model: type[Model]) -> Model:
    """Each fault is a line with the file, the key and the fix. No value is repeated: it may be a secret."""
    text = read_text(path, MIB, exact=True)
    # Web pages put no-break spaces around keys. Those in quotes are kept.
    text = re.sub(r"""(?m)^[^"'#\n]+""", lambda found: found[0].replace("\xa0", " "), text)
    if _DEEP_KEY.search(text):  # tomllib's time and memory are quadratic in a key's depth.
        raise InputError(f"{path}: a key has more than 32 dotted parts")
    try:
        return model.model_validate(tomllib.loads(text), context={"folder": path.parent})
    except ValidationError as error:
        raise InputError("\n".join(f"{path}: {_explained(model, fault)}" for fault in error.errors()[:10])) from None
    except (ValueError, RecursionError) as error:  # An overlong integer is not a TOMLDecodeError.
        raise InputError(f"{path}: {error}. {_toml_fix(text, str(error))}") from None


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
