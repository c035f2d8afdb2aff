"""`edged export`."""

import csv
import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from edged.base import InputError, file_faults, iso
from edged.runtime.storage.store import HISTORY_COLUMNS, Store, store_to_read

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


def export(state_dir: Path, out: Path) -> list[Path]:
    if (store := store_to_read(state_dir)) is None:
        raise InputError(f"{state_dir} holds no record yet; has the daemon run with this configuration?")
    files = [out / "history.csv", out / "deliveries.csv"]
    with file_faults():
        out.mkdir(parents=True, exist_ok=True)
        _write(files[0], ("time", *HISTORY_COLUMNS), ((iso(time), *rest) for time, *rest in store.steps(0, math.inf)))
        _write(files[1], _DELIVERY_COLUMNS, _deliveries(store))
    return files
