"""What a quantity's values can be. Files and live readings are held to the same."""

import math

POSSIBLE = {
    "room_c": (-5.0, 45.0),
    "outdoor_c": (-60.0, 60.0),
    "flow_c": (-10.0, 95.0),
    "return_c": (-10.0, 95.0),
    "tank_c": (1.0, 95.0),
    "solar_w_m2": (-20.0, 1600.0),
    "pv_w": (-500.0, 2e6),
    "grid_w": (-2e6, 2e6),
    "battery_w": (-2e6, 2e6),  # Discharging is positive.
    "battery_percent": (0.0, 100.0),
    "humidity_percent": (1.0, 100.0),
    "heat_pump_w": (-50.0, 2e6),
    "backup_w": (-50.0, 2e6),
    "heat_pump_kwh": (0.0, 1e9),
}
_KILOWATTS = (0.1, 50)  # No heating peaks at so few watts.


def possible(quantity: str) -> tuple[float, float]:
    return POSSIBLE.get(quantity, (-math.inf, math.inf))


def looks_like_kw(peak: float) -> bool:
    """Of a power whose unit nobody has given."""
    return _KILOWATTS[0] < peak < _KILOWATTS[1]
