"""The page's languages. Whatever is worded inside `speaking` comes out in that one, and all else in English."""

import contextlib
import gettext
import io
from collections.abc import Iterator
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import Any

from babel import negotiate_locale
from babel.messages.mofile import write_mo
from babel.messages.pofile import read_po
from babel.numbers import format_decimal

NAMES = {"en": "English", "de": "Deutsch", "nl": "Nederlands"}
LOCALES = Path(__file__).with_name("locales")
language = ContextVar("language", default="en")


@cache
def _translations(code: str) -> gettext.NullTranslations:
    if code == "en":
        return gettext.NullTranslations()
    with (LOCALES / f"{code}.po").open("rb") as file:
        write_mo(compiled := io.BytesIO(), read_po(file))
    return gettext.GNUTranslations(io.BytesIO(compiled.getvalue()))


def _(text: str, **values: Any) -> str:
    said = _translations(language.get()).gettext(text) if text else ""
    return said.format(**values) if values else said


def N_(text: str) -> str:
    """Marks a text that is translated where it is used."""
    return text


@contextlib.contextmanager
def speaking(chosen: str | None, accepted: str = "") -> Iterator[None]:
    """`accepted` is a browser's header, which lists the best first."""
    wanted = [part.split(";")[0].split("-")[0].strip().lower() for part in (chosen or "", *accepted.split(","))]
    before = language.set(negotiate_locale(wanted, NAMES) or "en")
    try:
        yield
    finally:
        language.reset(before)


def number(value: float, digits: int | None = None) -> str:
    """With so many decimals, or with as many as it needs up to two."""
    pattern = "#,##0.##" if digits is None else f"#,##0.{'0' * digits}".rstrip(".")
    return format_decimal(round(value, 2 if digits is None else digits) + 0, pattern, language.get()).replace("-", "−")
