"""A building's history, from a file or a pandas DataFrame."""

import re
import sys
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from edged.base import HOUR_S, InputError, faults_in, looks_like_kw, step_after
from edged.control.building import History, as_compressor_w
from edged.feeds.reader import parse, prefixed, read_file
from edged.feeds.series import Table
from edged.feeds.tables.columns import Hints, Note

MAX_HISTORY_DAYS = 3660
_APART_SHARE = 0.15  # Two meters that report at other times disagree by less.


def as_history(table: Table, note: Note = lambda _: None, step_s: int = 300) -> History:
    """With no record of the sun it is taken as zero, and the daily gains carry its usual effect."""
    if missing := [name for name in ("room_c", "heat_pump_w", "outdoor_c") if name not in table]:
        found = ", ".join(table)
        raise InputError(
            f"it has no {' and no '.join(missing)} (only {found}); name it with --column {missing[0]}=NAME"
        )
    if looks_like_kw(peak := np.nanmax(table["heat_pump_w"].values)):
        raise InputError(f"heat_pump_w never passes {peak:.3g} W; if it is in kW, give --unit heat_pump_w=kW")
    room = table["room_c"]
    start = step_after(room.starts[0], step_s)
    steps = int((room.ends[-1] - start) // step_s) + 1
    if steps * step_s > MAX_HISTORY_DAYS * 86400:
        raise InputError(f"it spans more than {MAX_HISTORY_DAYS} days; is one of its dates wrong?")

    def means(name: str) -> np.ndarray:
        return table[name].means(start, step_s, steps) if name in table else np.zeros(steps)

    other_duty = np.clip(np.nan_to_num(means("hot_water")) + np.nan_to_num(means("defrost")), 0, 1)
    total_w, backup_w = np.maximum(means("heat_pump_w"), 0), np.nan_to_num(means("backup_w")).clip(0)
    if np.nansum(np.maximum(backup_w - total_w, 0)) > _APART_SHARE * backup_w.sum():
        note("backup_w is often above heat_pump_w, so it is taken to be metered apart, and is added to it")
        total_w = total_w + backup_w
    heating_w = as_compressor_w(total_w, backup_w) * (1 - other_duty)
    times = start + step_s * np.arange(steps, dtype=float)
    household_w = means("grid_w") + means("pv_w") - total_w if "grid_w" in table else 0
    other = {
        "probe": means("probe"),
        "heat_pump_w": total_w,
        "backup_w": backup_w,
        "hot_water_w": total_w * np.clip(means("hot_water"), 0, 1),
        "spare_pv_w": np.maximum(means("pv_w") - np.maximum(household_w, 0), 0),
    }
    if "tank_c" in table:
        other["tank_c"] = table["tank_c"].at(times)
    gaps_s = np.diff(room.starts)[np.diff(room.values) != 0].clip(max=3 * HOUR_S) * room.is_instants
    every_s = float(np.quantile(gaps_s, 0.5, weights=gaps_s, method="inverted_cdf")) if gaps_s.any() else 0
    grain_s = float(np.quantile(np.diff(room.starts), 0.1)) if len(room.starts) > 1 else 0
    signals = room.at(times), heating_w, means("outdoor_c"), means("solar_w_m2")
    return History(float(start), step_s, *signals, other, every_s, grain_s)


def _as_csv(frame: Any) -> tuple[str, int]:
    """Text for the one reader, and the position of the row that is on its line 2, below the names."""
    names = [" ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in frame.columns]
    flat, index = frame.set_axis([" ".join(name.split()) for name in names], axis="columns"), frame.index
    with_index = index.dtype.kind not in "iu" or index.name is not None  # Large row numbers would pass for dates.
    # An index of times must win over a helper column such as `date`, whatever it is called.
    labels = [f"time {name or ''}" if index.dtype.kind == "M" else str(name or "time") for name in index.names]
    # The reader looks for the table near the top, and a joined or resampled frame may begin with hours of nothing.
    filled = frame.notna().to_numpy().sum(axis=1) + with_index > 1
    first = int(filled.argmax()) if filled.any() else 0
    return flat.iloc[first:].to_csv(index=with_index, index_label=labels, lineterminator="\n"), first


def history_in(source: object, role: str, hints: Hints, note: Note) -> tuple[History, str]:
    """With the name that its faults go by."""
    if isinstance(source, str | PathLike):
        name, table = str(Path(source)), read_file(Path(source), hints, note)
    elif isinstance(source, getattr(sys.modules.get("pandas"), "DataFrame", ())):  # Whoever has one has loaded pandas.
        text, first = _as_csv(source)
        try:
            name, table = role, parse(text, hints, prefixed(role, note))
        except InputError as error:
            cause = re.sub(r"^line (\d+)", lambda line: f"row {first + int(line[1]) - 2}", str(error))
            raise InputError(f"{role}: {cause}") from None
    else:
        raise InputError(f"{role}: give a file's path or a pandas DataFrame, not {type(source).__name__}")
    with faults_in(name):
        return as_history(table, prefixed(name, note)), name
