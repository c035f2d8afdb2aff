"""The buyer's book of its requests, and what each site is owed for them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import BaseModel, ValidationError

from edged.base import InputError, energy_kwh, file_faults
from edged.control.promises import DOUBTS
from edged.files import MIB, read_text
from edged.market.messages import Id, Name, ReportMessage

Baseline = Literal["edged", "past"]
_LARGEST = 500 * MIB


class Entry(BaseModel):
    """A line of the book. A later one for the same request replaces it."""

    site: Name
    request_id: Id
    offer_id: Id
    ends: float
    price_per_kwh: float | None = None
    is_void: bool = False  # It was rejected, or cancelled before it began.
    report: ReportMessage | None = None


def write_entries(book: Path, entries: Iterable[Entry]) -> None:
    """Each starts on a new line, so that one which a crash cut short spoils no other."""
    with file_faults(), book.open("a", encoding="utf-8") as file:
        file.write("".join(f"\n{entry.model_dump_json(exclude_defaults=True)}" for entry in entries))


def read_entries(book: Path) -> tuple[list[Entry], list[int]]:
    """With the numbers of the lines that cannot be read."""
    entries, unread = dict[tuple[str, str], Entry](), []
    for number, line in enumerate(read_text(book, _LARGEST).splitlines(), start=1):
        try:
            if line.strip():
                entry = Entry.model_validate_json(line)
                entries[entry.site, entry.request_id] = entry
        except ValidationError:
            unread.append(number)
    if unread and not entries:
        raise InputError(f"{book}: it is not a book that `dispatch` or `request` wrote")
    return [entry for entry in entries.values() if not entry.is_void], unread


@dataclass(frozen=True)
class Owed:
    site: str
    request_id: str
    ends: float
    status: str  # The report's, or why there is nothing to settle by.
    kwh: float | None
    price_per_kwh: float | None

    @property
    def payment(self) -> float | None:
        return None if self.kwh is None or self.price_per_kwh is None else self.kwh * self.price_per_kwh


def _against_the_past_kwh(report: ReportMessage, settled: set[float]) -> float:
    """In the steps that it bound and metered, and that no earlier request of the site has been paid for."""
    is_up, times = any(report.least_w), report.start.timestamp() + report.step_s * np.arange(len(report.cap_w))
    less_w = report.past_w - np.array(report.import_w, dtype=float)
    counts = np.isfinite(less_w + np.array(report.least_w if is_up else report.cap_w, dtype=float))
    counts &= [time not in settled for time in times.tolist()]
    settled.update(times[counts].tolist())
    return max(energy_kwh(less_w[counts] * (-1 if is_up else 1), report.step_s), 0)


def owed(entries: Iterable[Entry], baseline: Baseline) -> Iterator[Owed]:
    """What the site's readings leave in doubt is not paid for."""
    settled: dict[str, set[float]] = {}
    for entry in entries:
        kwh: float | None = None
        status: str = entry.report.status if entry.report else "no_report"
        if report := entry.report:
            if DOUBTS & set(report.reasons):
                kwh = 0.0
            elif baseline == "edged":
                kwh = report.delivered_kwh
            elif report.past_days:
                kwh = _against_the_past_kwh(report, settled.setdefault(entry.site, set()))
            else:
                status = "no_like_days"
        yield Owed(entry.site, entry.request_id, entry.ends, status, kwh, entry.price_per_kwh)
