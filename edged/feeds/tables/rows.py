"""Any JSON that holds a list of rows with times, as a table for the one reader."""

import csv
import io
from typing import Any

from edged.feeds.tables.timestamps import is_time

_MOST_KEYS = 200


def _are_rows(rows: Any) -> bool:
    return bool(isinstance(rows, list) and rows and isinstance(rows[0], dict)) and any(
        is_time(str(value)) for value in list(rows[0].values())[:_MOST_KEYS]
    )


def lists_in(document: Any, under: str = "") -> dict[str, list[dict[str, Any]]]:
    """By the name that each stands under, however deep. Values whose keys are times make such a list too."""
    if not isinstance(document, dict):
        return {under: document} if _are_rows(document) else {}
    timed = [
        {"start": key, "value": value}
        for key, value in document.items()
        if isinstance(value, int | float) and key[:1].isdigit() and is_time(key)
    ]
    found = {under: timed} if timed else {}
    for name, inner in document.items():
        if isinstance(inner, dict | list):
            found |= {f"{name}.{key}" if key in found else key: rows for key, rows in lists_in(inner, name).items()}
    return found


def as_lines(rows: list[dict[str, Any]]) -> io.StringIO:
    keys = [key for key, value in rows[0].items() if not isinstance(value, dict | list)][:_MOST_KEYS]
    writer = csv.DictWriter(text := io.StringIO(), keys, extrasaction="ignore", lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    text.seek(0)
    return text
