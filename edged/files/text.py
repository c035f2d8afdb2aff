"""The one place where bytes from a user become text."""

import codecs
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

from edged.base import InputError, faults_in, file_faults

MIB = 2**20
_LONGEST_LINE = MIB

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = {b"PK\x03\x04": "a spreadsheet or archive", b"\xd0\xcf\x11\xe0": "a spreadsheet", b"\x1f\x8b": "compressed"}

_FENCED = re.compile(r"(\s*+)```\w*+ *+(\n.*\n)```", re.DOTALL)
_WESTERN = {0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(128, 256)}
# Western text has its accents singly or in pairs. A longer run of bytes that are not UTF-8 is another script.
_OTHER_SCRIPT = re.compile(r"^[^#\n]*?[\udc80-\udcff]{4}", re.MULTILINE)


def _western(data: bytes, exact: bool) -> str:
    """Byte by byte, since a file that two editors have saved is partly UTF-8."""
    text = data.decode(errors="surrogateescape")
    if exact and (found := _OTHER_SCRIPT.search(text)):
        line = text.count("\n", 0, found.start()) + 1
        raise InputError(f"line {line} is in a code page that cannot be told; save the file as UTF-8")
    return text.translate(_WESTERN)


def _encoding(data: bytes) -> str | None:
    """By the first bytes. None is UTF-8, or a code page."""
    for start, kind in _NOT_TEXT.items():
        if data.startswith(start):
            raise InputError(f"it is {kind}, not text; save it as CSV or unpack it")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:4]:
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return encoding


def pieces_of(file: BinaryIO) -> Iterator[str]:
    """As `decode` reads it, but without holding it all."""
    encoding = _encoding(data := file.read(MIB))
    decoder = codecs.getincrementaldecoder(encoding or "utf-8")("strict" if encoding else "surrogateescape")
    try:
        while data:
            following = file.read(MIB)
            text, data = decoder.decode(data, final=not following), following
            yield text if text.isascii() else text.translate(_WESTERN)
    except UnicodeDecodeError:
        raise InputError(f"it is marked as {encoding}, and is not; save it as UTF-8") from None


def lines_of(pieces: Iterable[str]) -> Iterator[str]:
    """Each with a plain line end."""
    rest, count = "", 0
    for piece in pieces:
        text = rest + piece
        whole = text.rstrip("\r")  # The rest of that line end may be in the next piece.
        *lines, rest = (re.sub(r"\r+\n?", "\n", whole) if "\r" in whole else whole).split("\n")
        rest += "\r" * (len(text) > len(whole))
        for count, line in enumerate(lines, start=count + 1):  # noqa: B020
            yield _plain(line, count) + "\n"
        if len(rest) > _LONGEST_LINE:
            _plain(rest, count + 1)
    yield _plain(rest.rstrip("\r\x1a\0"), count + 1)


def _plain(line: str, number: int) -> str:
    if "\0" in line:
        raise InputError(f"it is not a text file, or is damaged: line {number} holds a NUL byte")
    if len(line) > _LONGEST_LINE:
        raise InputError(f"line {number} is longer than the limit of 1 MiB; does it have too many columns?")
    return line


def decode(data: bytes, exact: bool = False) -> str:
    """Text with plain line ends, from UTF-8, UTF-16, UTF-32 or the Western Windows code page.

    `exact` refuses other code pages, for files whose words matter and not only their numbers.
    """
    encoding = _encoding(data)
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
    with file_faults(path), path.open("rb") as file:
        data = file.read(limit + 1)
    with faults_in(path):
        if len(data) > limit:
            raise InputError(f"it is larger than the limit of {limit // MIB} MiB")
        return decode(data, exact)


def read_secret(path: Path) -> str:
    return read_text(path, MIB).strip()
