"""Numbers as people and spreadsheets write them. A whole column decides how it is read."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from edged.base import Array, InputError, Mask, conversion, known_unit

MISSING = {"", "-", "--", "–", "—", "?", "na", "n/a", "n/e", "n.a.", "nan", "null", "none", "unknown", "unavailable"}
LONGEST_CELL = 80  # No time or number is longer, and searching a long text for a clock is quadratic.
_FLAGS = {"on": "1", "true": "1", "yes": "1", "off": "0", "false": "0", "no": "0"}
_WITH_UNIT = re.compile(r"([-+\u2212(]?[\d.,'\u2019\s]*\d\)?)\s*([^\d\s.,)+-].*)")
_EITHER_MARK = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # As in 1,234.
_CURRENCY = re.compile(r"[€$£]|\b(GBP|(?i:eur|usd|chf|sek|nok|dkk|pln|czk|kr))\b")  # GBp is pence.


Texts = Callable[[], Iterable[list[str]]]  # A column, a stretch of rows at a time.


class CellError(InputError):
    def __init__(self, row: int, problem: str) -> None:
        super().__init__(problem)
        self.row = row


class NotNumbers(CellError):
    """The column holds words."""


def shown(text: str) -> str:
    return repr(text[:40])


def _number_text(text: str) -> str:
    if not text.isascii():  # Full-width digits and signs. A superscript must not become a digit.
        text = re.sub("[\uff01-\uff5e]", lambda wide: unicodedata.normalize("NFKC", wide[0]), text)
    text = re.sub(r"[\s'\u2019]", "", text).replace("\u2212", "-").lower()
    if text.endswith("-") and text[0].isdigit():
        return f"-{text[:-1]}"
    return f"-{text[1:-1]}" if text.startswith("(") and text.endswith(")") else text


def split_unit(quantity: str, cell: str) -> tuple[str, str | None]:
    """The number, and the quantity's unit if that is typed after it."""
    if quantity.endswith("_per_kwh"):
        cell = _CURRENCY.sub("", cell).strip()
    if len(cell) <= LONGEST_CELL and (found := _WITH_UNIT.fullmatch(cell)) and known_unit(quantity, found[2]):
        return found[1], found[2]
    return _FLAGS.get(cell.lower(), cell), None


def decimal_marks(cells: Sequence[str]) -> set[str]:
    """The decimal marks that these cells prove."""
    marks = set()
    for text in map(_number_text, set(cells)):
        if re.fullmatch(r"[-+]?[\d.,]+(e[-+]?\d+)?", text) and (found := re.findall("[.,]", text)):
            if len(found) > 1:
                marks.add(found[-1] if found[0] != found[-1] else ",."[found[0] == ","])
            elif not _EITHER_MARK.fullmatch(text):
                marks.add(found[0])
    return marks


def numbers(cells: Sequence[str], decimal: str | None) -> Array:
    """With no known decimal mark, a number such as 1,234 is refused."""
    thousands = "." if decimal == "," else ","
    grouped = re.compile(rf"[-+]?\d{{1,3}}(\{thousands}\d{{2,3}})*\{thousands}\d{{3}}(\{decimal or '.'}\d*)?")
    values, known = np.empty(len(cells)), {}
    for row, cell in enumerate(cells):
        if cell not in known:
            text = _number_text(cell)
            if decimal is None and _EITHER_MARK.fullmatch(text):
                raise CellError(
                    row, f"{shown(cell)} may have a decimal mark or a thousands separator; set the decimal option"
                )
            try:
                if "_" in text or (thousands in text and not grouped.fullmatch(text)):
                    raise ValueError
                known[cell] = float(text.replace(thousands, "").replace(",", "."))
            except ValueError:
                if text not in MISSING and not text.startswith("#"):
                    raise CellError(row, f"{shown(cell)} is not a number") from None
                known[cell] = np.nan
        values[row] = known[cell]
    return values


def marks_in(quantity: str, texts: Texts) -> set[str]:
    """The decimal marks in the first stretch that proves any."""
    found = (decimal_marks([split_unit(quantity, cell)[0] for cell in set(part)]) for part in texts())
    return next(filter(None, found), set())


def column(quantity: str, texts: Texts, decimal: str | None) -> tuple[Array, Mask]:
    """The numbers, and which had a unit typed beside them. Those are in edged's unit."""
    values, has_unit, rows = [], [], 0
    for part in texts():
        places = {cell: place for place, cell in enumerate(dict.fromkeys(part))}
        split = [split_unit(quantity, cell) for cell in places]
        try:
            found = numbers([number for number, _ in split], decimal)
        except CellError as error:
            is_words = not rows and not any(re.match(r"\W?\d", number) for number, _ in split)
            row = rows + part.index(list(places)[error.row])
            raise (NotNumbers if is_words else CellError)(row, f"{quantity}: {error}") from None
        for place, (_, unit) in enumerate(split):
            if unit:
                scale, offset = conversion(quantity, unit)
                found[place] = found[place] * scale + offset
        order = np.fromiter(map(places.__getitem__, part), np.intp, len(part))
        values.append(np.where(np.abs(found) < 1e12, found, np.nan)[order])
        has_unit.append(np.array([bool(unit) for _, unit in split], dtype=bool)[order])
        rows += len(part)
    return np.concatenate(values), np.concatenate(has_unit)
