"""Assess cases that come as documents."""

import json
import re
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from edged.base import InputError
from edged.base.clock import deadline
from edged.control.flexibility import search
from edged.control.flexibility.document import answer_document, read_case
from edged.control.solving import Solver
from edged.files import MIB, plain_json, read_text

MAX_FILE = 64 * MIB
_SPACE = re.compile(r"\s*")


def assess_with(solver: Solver, fields: Any, seconds: float, with_policy: bool) -> dict[str, Any]:
    if not isinstance(fields, dict):
        raise InputError("a case must be a JSON object")
    document = read_case(fields)
    case, began, longest = document.case(), time.perf_counter(), {}
    if document.longest_window_for_w is None:
        answer = search.assess(case, solver, deadline(seconds))
    else:
        longest["window_steps"], answer = search.longest_window(
            case, document.longest_window_for_w, solver, deadline(seconds)
        )
    timing = {"solve_s": round(time.perf_counter() - began, 6)}
    return longest | timing | answer_document(answer, with_policy)


def _number(text: str) -> float:
    """Many writers give every number a point, and a count of 12.0 is 12."""
    value = float(text)
    return int(value) if value.is_integer() and abs(value) < 2**53 else value


def cases_in(path: Path) -> Iterator[tuple[int, Any]]:
    """Each case with its line: from one object, a list, or any number of them in a row."""
    text, decoder = plain_json(read_text(path, MAX_FILE)), json.JSONDecoder(parse_float=_number)
    at, line, found = 0, 1, False
    while (start := _SPACE.match(text, at).end()) < len(text):  # type: ignore[union-attr]
        line += text.count("\n", at, start)
        try:
            value, at = decoder.raw_decode(text, start)
        except (ValueError, RecursionError) as error:
            raise InputError(f"{path}: line {line}: it is not JSON: {error}") from None
        for case in value if isinstance(value, list) else [value]:
            found = True
            yield line, case
        line += text.count("\n", start, at)
    if not found:
        raise InputError(f"{path}: it holds no case")
