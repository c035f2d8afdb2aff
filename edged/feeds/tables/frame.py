"""A pandas DataFrame as CSV text, so that the one reader understands it as it would the file."""

import sys
from typing import Any


def is_frame(given: object) -> bool:
    """Whoever has a DataFrame has imported pandas, so it is not imported here."""
    return isinstance(given, getattr(sys.modules.get("pandas"), "DataFrame", ()))


def as_csv(frame: Any) -> tuple[str, int]:
    """The text, and the position of the row that is on its line 2, below the names."""
    names = [" ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in frame.columns]
    flat, index = frame.set_axis([" ".join(name.split()) for name in names], axis="columns"), frame.index
    with_index = index.dtype.kind not in "iu" or index.name is not None  # Large row numbers would pass for dates.
    # An index of times must win over a helper column such as `date`, whatever it is called.
    labels = [f"time {name or ''}" if index.dtype.kind == "M" else str(name or "time") for name in index.names]
    # The reader looks for the table near the top, and a joined or resampled frame may begin with hours of nothing.
    filled = frame.notna().to_numpy().sum(axis=1) + with_index > 1
    first = int(filled.argmax()) if filled.any() else 0
    return flat.iloc[first:].to_csv(index=with_index, index_label=labels, lineterminator="\n"), first
