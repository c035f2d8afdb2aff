"""Assess cases that come as documents."""

import json
import re
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from edged.base import InputError, faults_in
from edged.base.clock import deadline
from edged.control.flexibility import search
from edged.control.flexibility.case import Case
from edged.control.flexibility.document import CaseDocument, answer_document, read_case
from edged.control.solving import Solver
from edged.files import MIB, has_too_many_values, plain_json, read_text, refuse_too_many_values
from edged.offline.building_case import has_model_file, leaves_to_the_model, read_building_case

MAX_FILE = 64 * MIB
_ONE_A_LINE = re.compile(r"\s*+\{[^\n]*\}[ \t]*\n")
_SPACE = re.compile(r"\s*")


def _read(fields: Any, note: Callable[[str], None]) -> tuple[CaseDocument, Case]:
    if not isinstance(fields, dict):
        raise InputError("a case must be a JSON object")
    if has_model_file(fields):
        if leaves_to_the_model(fields):
            return read_building_case(fields)
        note(
            "the case gives every state and input, so only A, B, C and D of its model count, at the model's own step; "
            "to use the rest, give x0 as one number, the room's temperature"
        )
    document = read_case(fields)
    return document, document.case()


def assess_with(
    solver: Solver, fields: Any, seconds: float, with_policy: bool, note: Callable[[str], None] = warnings.warn
) -> dict[str, Any]:
    document, case = _read(fields, note)
    began, longest = time.perf_counter(), {}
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
    text, found = read_text(path, MAX_FILE), False
    by_line = has_too_many_values(text) and _ONE_A_LINE.match(text)
    with faults_in(path):
        for first, part in enumerate((line[0] for line in re.finditer(".*\n?", text)) if by_line else [text], start=1):
            refuse_too_many_values(part, "give each case on a line of its own")
            for line, case in _cases(plain_json(part), first):
                found = True
                yield line, case
        if not found:
            raise InputError("it holds no case")


def _cases(text: str, line: int) -> Iterator[tuple[int, Any]]:
    at, decoder = 0, json.JSONDecoder(parse_float=_number)
    while (start := _SPACE.match(text, at).end()) < len(text):  # type: ignore[union-attr]
        line += text.count("\n", at, start)
        try:
            value, at = decoder.raw_decode(text, start)
        except (ValueError, RecursionError) as error:
            raise InputError(f"line {line}: it is not JSON: {error}") from None
        yield from ((line, case) for case in (value if isinstance(value, list) else [value]))
        line += text.count("\n", start, at)
