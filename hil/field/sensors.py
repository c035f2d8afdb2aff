"""What the sensors make of a plant's true state."""

from collections.abc import Callable

from hil.plants.plant import Reading
from hil.trial import Trial

_HOMES_STEP_K = 0.1


def sensed(trial: Trial, truth: Reading, noise: Callable[[float], float]) -> Reading:
    """`noise` gives an error with that spread."""
    room_c, outdoor_c = truth.room_c + noise(0.05), truth.outdoor_c + noise(0.2)
    step_k = _HOMES_STEP_K * (truth.tank_c is not None) if trial.room_step_k is None else trial.room_step_k
    if step_k:
        room_c = round(room_c / step_k) * step_k
    tank_c = None if truth.tank_c is None else round(truth.tank_c, 1)
    return Reading(room_c, outdoor_c, truth.solar_w_m2 * (1 + noise(0.05)), truth.water_c, tank_c)
