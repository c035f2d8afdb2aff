"""A file's table as a building's history."""

import numpy as np

from edged.base import InputError, step_after
from edged.control.building import History
from edged.feeds.series import Table

MAX_HISTORY_DAYS = 3660
_LEAST_PEAK_W = 50  # Home Assistant's export has no units, and many meters report kW.


def as_history(table: Table, step_s: int = 300) -> History:
    """With no record of the sun it is taken as zero, and the daily gains carry its usual effect."""
    if missing := [name for name in ("room_c", "heat_pump_w", "outdoor_c") if name not in table]:
        found = ", ".join(table)
        raise InputError(
            f"it has no {' and no '.join(missing)} (only {found}); name it with --column {missing[0]}=NAME"
        )
    if 0 < (peak := np.nanmax(table["heat_pump_w"].values)) < _LEAST_PEAK_W:
        raise InputError(f"heat_pump_w never passes {peak:.3g} W; if it is in kW, give --unit heat_pump_w=kW")
    room = table["room_c"]
    start = step_after(room.starts[0], step_s)
    steps = int((room.ends[-1] - start) // step_s) + 1
    if steps * step_s > MAX_HISTORY_DAYS * 86400:
        raise InputError(f"it spans more than {MAX_HISTORY_DAYS} days; is one of its dates wrong?")

    def means(name: str) -> np.ndarray:
        return table[name].means(start, step_s, steps) if name in table else np.zeros(steps)

    other_duty = np.clip(np.nan_to_num(means("hot_water")) + np.nan_to_num(means("defrost")), 0, 1)
    heating_w = np.maximum(means("heat_pump_w"), 0) * (1 - other_duty)
    room_c = room.at(start + step_s * np.arange(steps, dtype=float))
    return History(float(start), step_s, room_c, heating_w, means("outdoor_c"), means("solar_w_m2"))
