"""The one place where bytes from a user become text."""

import io
import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import BinaryIO, TextIO

from charset_normalizer import from_bytes

from edged.base import InputError, faults_in, file_faults

MIB = 2**20
_SAMPLE = 64 * 1024
# Among all code pages, a few accents in a table of numbers are as likely to be Czech or Japanese.
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]
_FENCED = re.compile(r"(\s*+)```\w*+ *+(\n.*\n)```", re.DOTALL)


def as_text(file: BinaryIO, sample_size: int = _SAMPLE) -> TextIO:
    """With plain line ends. The first bytes decide the encoding."""
    sample = file.read(sample_size)
    if file.read(1):  # It must not end inside a character.
        sample = sample[: next((end for end in range(len(sample), 0, -4) if sample[end - 1] < 128), 0)]
    if not (likely := [match.encoding for match in from_bytes(sample, cp_isolation=_ENCODINGS, threshold=0.5)]):
        raise InputError("it is not text, or is in a code page that cannot be told; save the file as UTF-8")
    file.seek(0)
    is_utf_8 = "utf_8" in likely and 0 not in sample  # It is ranked lower where one sign stands among numbers.
    return io.TextIOWrapper(file, "utf_8" if is_utf_8 else likely[0], errors="replace")


def lines_of(text: TextIO) -> Iterator[str]:
    for number, line in enumerate(iter(partial(text.readline, MIB + 1), ""), start=1):
        if len(line) > MIB:
            raise InputError(f"line {number} is longer than the limit of 1 MiB; does it have too many columns?")
        if "\0" in (line := line.strip("\ufeff\x1a").rstrip("\0")):
            raise InputError(f"it is not a text file, or is damaged: line {number} holds a NUL byte")
        yield line


def decode(data: bytes) -> str:
    text = as_text(io.BytesIO(data), len(data)).read().lstrip("\ufeff").rstrip("\x1a\0")
    fenced = _FENCED.fullmatch(text.rstrip())  # Copied from a README. The lines keep their numbers.
    return fenced[1] + fenced[2] if fenced else text


def read_text(path: Path, limit: int) -> str:
    with file_faults(path), path.open("rb") as file:
        data = file.read(limit + 1)
    with faults_in(path):
        if len(data) > limit:
            raise InputError(f"it is larger than the limit of {limit // MIB} MiB")
        return decode(data)


def read_secret(path: Path) -> str:
    return read_text(path, MIB).strip()
