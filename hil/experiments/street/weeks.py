"""Many seeded weeks on Energym, over plants, weathers and seasons."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np

from hil.experiments.street.measure import Case
from hil.plants.energym import WEATHERS
from hil.trial import Trial

_PLANTS = ("SimpleHouseRad-v0", "SimpleHouseRSla-v0", "SwissHouseRSlaA2W-v0")
_SEASON = (datetime(2019, 10, 20, tzinfo=UTC), 165)  # Its first day, and its length: to early April.


def week(base: Trial, seed: int) -> Case:
    """The seed decides everything, so no week is picked by hand."""
    start = _SEASON[0] + timedelta(days=int(np.random.default_rng(seed).integers(_SEASON[1])))
    start = start.replace(year=2019) if (start.month, start.day) != (2, 29) else datetime(2019, 3, 1, tzinfo=UTC)
    plant, weather = _PLANTS[seed % len(_PLANTS)], list(WEATHERS)[seed // len(_PLANTS) % len(WEATHERS)]
    trial = replace(base, plant=f"energym:{plant}", weather=weather, start=start.timestamp(), seed=seed)
    return Case(f"seed{seed}", trial, {"plant": plant}, ("thermostat", "rule"))
