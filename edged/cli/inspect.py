"""`edged inspect`."""

import numpy as np

from edged.base import iso
from edged.feeds.series import Table


def as_csv(table: Table) -> str:
    """A row for each time at which a value starts."""
    times = np.unique(np.concatenate([series.starts for series in table.values()]))
    rows = [["time", *table]]
    for time, *values in zip(times.tolist(), *(series.at(times).tolist() for series in table.values()), strict=True):
        rows.append([iso(time), *("" if value != value else f"{round(value, 8) + 0:.10g}" for value in values)])
    return "".join(",".join(row) + "\n" for row in rows)
