from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from edged.base import Calendar
from edged.control.outlook.comfort import Comfort, Wishes


@pytest.mark.parametrize(("day", "quarters"), [((2026, 3, 29), 92), ((2026, 10, 25), 100)])
def test_comfort_follows_local_time_across_a_clock_change(day, quarters):
    zone = ZoneInfo("Europe/Berlin")
    start, end = (datetime(day[0], day[1], day[2] + more, tzinfo=zone).timestamp() for more in (0, 1))
    times = np.arange(start, end, 900)
    night = {"start": "22:00", "end": "6:00", "days": ["Saturday"], "low_c": 16, "setpoint_c": 18}
    low_c, _, _ = Comfort(periods=[night]).band(times, Calendar("Europe/Berlin"), Wishes())
    assert len(times) == quarters
    assert (low_c == 16).tolist() == [datetime.fromtimestamp(time, zone).hour < 6 for time in times]
