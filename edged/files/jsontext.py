"""JSON from outside: as people type it, with whole characters only, and with a limit on its depth."""

import json
import re
from typing import Any

from edged.base import InputError

MAX_JSON_DEPTH, MAX_VALUES = 16, 2_000_000
_MOST_CHARACTERS = 2**25
_JSON_STRING = re.compile(r'"[^"\\]*+(?:\\.[^"\\]*+)*+"?', re.DOTALL)
_JSON_COMMENT = re.compile(rf"({_JSON_STRING.pattern})|//[^\n]*", re.DOTALL)
_JSON_LAST_COMMA = re.compile(rf"({_JSON_STRING.pattern})|,(?=\s*+[\]}}])", re.DOTALL)
# An escaped backslash and a whole pair are matched too, so that neither is taken for the start of a half.
_HALF_A_CHARACTER = re.compile(r"\\(?:\\|u[dD][89abAB]\w\w\\u[dD][c-fC-F]\w\w|(u[dD][89a-fA-F][0-9a-fA-F]{2}))")
_MAY_BE_TYPED = re.compile(r"//|,\s*+[\]}]")


def has_too_many_values(text: str) -> bool:
    """Parsed, each takes up to a hundred bytes. They are counted by the marks between them, in JSON or in XML."""
    return len(text) > _MOST_CHARACTERS or (len(text) > MAX_VALUES and sum(map(text.count, ",:[{<=")) > MAX_VALUES)


def refuse_too_many_values(text: str, advice: str) -> None:
    if has_too_many_values(text):
        raise InputError(f"it holds more than the limit of {MAX_VALUES:,} values or 32 MiB; {advice}")


def plain_json(text: str) -> str:
    """Blank the `//` comments and last commas that people type, so that all else keeps its line and column."""
    for pattern in (_JSON_COMMENT, _JSON_LAST_COMMA) if _MAY_BE_TYPED.search(text) else ():
        text = pattern.sub(lambda found: found[1] or " " * len(found[0]), text)
    return text


def refuse_deep_json(text: str) -> None:
    depth = 0
    may_be_deep = text.count("[") + text.count("{") > MAX_JSON_DEPTH
    for bracket in re.finditer(r"[\[\]{}]", _JSON_STRING.sub("", text)) if may_be_deep else ():
        depth += 1 if bracket[0] in "[{" else -1
        if depth > MAX_JSON_DEPTH:
            raise InputError(f"the JSON is nested deeper than {MAX_JSON_DEPTH} levels")


def valid_json(text: str) -> str:
    """JSON can spell half of a character, as where a name was cut inside an emoji. That could be neither stored
    nor shown, so it becomes the replacement character.
    """
    return _HALF_A_CHARACTER.sub(lambda found: r"\ufffd" if found[1] else found[0], text)


def parse_json(text: str) -> Any:
    refuse_deep_json(text)
    try:
        return json.loads(valid_json(text))
    except ValueError as error:
        raise InputError(f"it is not JSON: {error}") from None


def is_rows_with(rows: Any, *keys: str) -> bool:
    return bool(isinstance(rows, list) and rows and isinstance(rows[0], dict) and set(keys) <= set(rows[0]))
