"""`edged export`."""

import csv
import math
import statistics
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

from edged.base import DAY_S, HOUR_S, InputError, file_faults, iso, step_of
from edged.control.learning.calibration import MEMORY_S
from edged.control.promises import Accuracy, accuracy_in
from edged.runtime.storage.store import HISTORY_COLUMNS, Dimmed, Store, store_to_read

_DELIVERY_COLUMNS = ("request_id", "offer_id", "status", "reasons", "time", "step_s", "baseline_w", "cap_w", "import_w")


def _cell(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula, so such text gets an apostrophe first."""
    if isinstance(value, str):
        return f"'{value}" if value.lstrip()[:1] in tuple("=+-@") or not value[:1].isprintable() else value
    return "" if value is None else round(value, 5)


def _write(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerow(header)
        writer.writerows([_cell(value) for value in row] for row in rows)


def _deliveries(store: Store) -> Iterator[Sequence[Any]]:
    """A row for each reduced step."""
    for commitment in store.commitments():
        offer = commitment.offer
        about = (commitment.request_id, offer.offer_id, commitment.state, " ".join(commitment.causes))
        steps = zip(offer.baseline_w, commitment.cap_w.tolist(), commitment.metered_w, strict=True)
        for step, powers_w in enumerate(steps):
            if math.isfinite(powers_w[1]):
                yield (*about, iso(offer.start + step * offer.step_s), offer.step_s, *powers_w)


def _accuracies(store: Store) -> Iterator[Sequence[Any]]:
    """At the end of each day in UTC, and at the end of the record: of the 14 days before."""
    times = [row[0] for row in store.steps(0, math.inf)]
    if len(times) < 2:
        return
    step_s = statistics.mode(later - time for time, later in pairwise(times))
    step_s, end = math.gcd(step_s, HOUR_S), times[-1] + step_s
    for until in sorted({min(step_of(time, DAY_S) + DAY_S, step_of(end, step_s)) for time in times}):
        if (accuracy := accuracy_in(store.history(until - MEMORY_S, until, step_s))).hours:
            yield (iso(until), *vars(accuracy).values())


def export(state_dir: Path, out: Path) -> list[Path]:
    if (store := store_to_read(state_dir)) is None:
        raise InputError(f"{state_dir} holds no record yet; has the daemon run with this configuration?")
    files = [out / "history.csv", out / "deliveries.csv", out / "dimmings.csv", out / "baseline.csv"]
    with file_faults():
        out.mkdir(parents=True, exist_ok=True)
        _write(files[0], ("time", *HISTORY_COLUMNS), ((iso(time), *rest) for time, *rest in store.steps(0, math.inf)))
        _write(files[1], _DELIVERY_COLUMNS, _deliveries(store))
        dimmed = ((*map(iso, part[:3]), *part[3:]) for part in store.dimmed())
        _write(files[2], Dimmed._fields, dimmed)
        _write(files[3], ("until", *vars(Accuracy())), _accuracies(store))
    return files
