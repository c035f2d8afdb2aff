"""Some thermostats answer the end of a block with the backup heater at once, however mild the day."""

import numpy as np

from edged.base import stretches_of
from edged.control.building import History

_LEAST_BLOCK_S, _AT_ONCE_S = 900, 600
_IDLE_SHARE = 0.1  # Of the mean power.
_LEAST_SEEN, _USUAL_SHARE = 2, 1 / 3


def restarts_with_heater(history: History, known: bool) -> bool:
    """After the stops that edged caused. With too few of those on record, what is `known` stands."""
    power_w, soon = history.column("heat_pump_w"), max(_AT_ONCE_S // history.step_s, 1)
    is_held = (history.column("probe") < 0) | (history.column("steered") > 0)
    heater_heats = (history.column("backup_w") > 0) & (history.heating_w > 0)
    is_idle = power_w < _IDLE_SHARE * np.nansum(power_w) / max(len(power_w), 1)
    followed = [
        heater_heats[end : end + soon].any()
        for first, end in stretches_of(is_idle & is_held).tolist()
        if (end - first) * history.step_s >= _LEAST_BLOCK_S and (history.heating_w[end : end + soon] > 0).any()
    ]
    if len(followed) < _LEAST_SEEN:
        return known
    return bool(sum(followed) >= max(_LEAST_SEEN, _USUAL_SHARE * len(followed)))
