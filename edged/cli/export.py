"""`edged export`."""

import math
import statistics
from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

from edged.base import DAY_S, HOUR_S, InputError, energy_kwh, file_faults, iso, step_of
from edged.cli import write_csv
from edged.control.learning.calibration import MEMORY_S
from edged.control.promises import Accuracy, accuracy_in
from edged.runtime.storage.store import HISTORY_COLUMNS, Dimmed, Store, store_to_read

_DELIVERY_COLUMNS = (
    "request_id",
    "offer_id",
    "status",
    "reasons",
    "time",
    "step_s",
    "baseline_w",
    "cap_w",
    "import_w",
    "least_w",
)
_REQUEST_COLUMNS = ("request_id", "status", "start", "end", "asked_kwh", "delivered_kwh", "price_per_kwh", "payment")


def _deliveries(store: Store) -> Iterator[Sequence[Any]]:
    """A row for each step that a request bound."""
    for one in store.commitments():
        about = (one.request_id, one.offer.offer_id, one.state, " ".join(one.causes))
        for step in one.binds.nonzero()[0].tolist():
            cap_w, least_w = float(one.cap_w[step]), float(one.least_w[step])
            powers_w = (one.offer.baseline_w[step], None if least_w else cap_w, one.metered_w[step], least_w or None)
            yield (*about, iso(int(one.times[step])), one.offer.step_s, *powers_w)


def _requests(store: Store) -> Iterator[Sequence[Any]]:
    for one in store.commitments():
        asked_kwh = energy_kwh(one.asked_w, one.offer.step_s)
        yield (
            one.request_id,
            one.state,
            *map(iso, one.span),
            asked_kwh,
            one.delivered_kwh,
            one.price_per_kwh,
            one.payment,
        )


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
    files = [
        out / "history.csv",
        out / "deliveries.csv",
        out / "dimmings.csv",
        out / "baseline.csv",
        out / "requests.csv",
    ]
    with file_faults():
        out.mkdir(parents=True, exist_ok=True)
        write_csv(
            files[0], ("time", *HISTORY_COLUMNS), ((iso(time), *rest) for time, *rest in store.steps(0, math.inf))
        )
        write_csv(files[1], _DELIVERY_COLUMNS, _deliveries(store))
        dimmed = ((*map(iso, part[:3]), *part[3:]) for part in store.dimmed())
        write_csv(files[2], Dimmed._fields, dimmed)
        write_csv(files[3], ("until", *vars(Accuracy())), _accuracies(store))
        write_csv(files[4], _REQUEST_COLUMNS, _requests(store))
        if zones := store.zones():
            files.append(out / "zones.csv")
            rows = ((iso(time), name, room_c) for time, rooms_c in zones for name, room_c in rooms_c.items())
            write_csv(files[-1], ("time", "zone", "room_c"), rows)
    return files
