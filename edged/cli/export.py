"""`edged export`."""

import csv
import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from edged.errors import InputError
from edged.feeds.cells import iso
from edged.runtime.database import FILE_NAME
from edged.runtime.store import HISTORY_COLUMNS, Store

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


def export(state_dir: Path, out: Path) -> list[Path]:
    if not (state_dir / FILE_NAME).exists():
        raise InputError(f"{state_dir} holds no record yet; has the daemon run with this configuration?")
    store, files = Store(state_dir, read_only=True), [out / "history.csv", out / "deliveries.csv"]
    deliveries = (
        (one.request_id, one.offer.offer_id, one.state, " ".join(one.causes), iso(one.offer.start + step * one.offer.step_s),
         one.offer.step_s, one.offer.baseline_w[step], cap_w, one.metered_w[step])
        for one in store.commitments()
        for step, cap_w in enumerate(one.cap_w.tolist())
        if math.isfinite(cap_w)
    )  # fmt: skip
    try:
        out.mkdir(parents=True, exist_ok=True)
        _write(files[0], ("time", *HISTORY_COLUMNS), ((iso(time), *rest) for time, *rest in store.steps(0, math.inf)))
        _write(files[1], _DELIVERY_COLUMNS, deliveries)
    except OSError as error:
        raise InputError(f"{error.filename or out}: {error.strerror}") from None
    return files
