"""The owner's wishes act from the first day, on a new site with no model."""

import asyncio
from datetime import UTC, datetime

import numpy as np
import pytest

from hil.field.conditions import conditions_for
from hil.rig.in_process import open_rig_here
from hil.trial import Trial

THERMOSTAT = {"pump": "thermostat", "own_control": "thermostat", "relay": False}
LEVERS = {"setpoint": THERMOSTAT, "cap": {"pump": "luxtronik"}, "power": {"pump": "generic"}}


def lived(folder, comfort, hours=48, day=10, **pump):
    """The room by the step, and what the page says at the end."""
    start = datetime(2026, 11, day, tzinfo=UTC).timestamp()
    trial = Trial(
        "home:light",
        start=start,
        hours=hours,
        seed=5,
        cold_start=True,
        requests=False,
        config={"comfort": comfort},
        **pump,
    )

    async def run():
        async with open_rig_here(trial, conditions_for(trial), folder) as rig:
            for _ in range(trial.steps):
                await rig.step()
            return rig.result(), rig.daemon.facts()["why"]

    outcome, why = asyncio.run(run())
    return outcome.column("room_end_c"), outcome, why


@pytest.mark.parametrize("lever", LEVERS)
@pytest.mark.parametrize(("comfort", "wished_c"), [({"away": True}, 16), ({"setpoint_c": 23}, 23)], ids=["away", "23"])
def test_the_room_goes_to_the_wish_and_stays_there(tmp_path, lever, comfort, wished_c):
    if (lever, wished_c) == ("cap", 23):  # Its offset reaches no further.
        comfort, wished_c = {"setpoint_c": 22}, 22
    room_c, _, _ = lived(tmp_path, comfort, **LEVERS[lever])
    assert np.abs(room_c[:432] - wished_c).min() < 0.5 and room_c[-288:].mean() == pytest.approx(wished_c, abs=0.3)


def test_an_office_cools_over_the_weekend_and_is_warm_when_work_begins(tmp_path):
    empty = {"low_c": 15, "setpoint_c": 16}
    periods = [
        {"start": "18:00", "end": "07:00"} | empty,
        {"days": ["sat", "sun"], "start": "00:00", "end": "24:00"} | empty,
    ]
    hourly_c = lived(tmp_path, {"periods": periods}, hours=90, day=13, **THERMOSTAT)[0][::12]  # From a Friday.
    assert 15.5 < hourly_c[24:72].min() < 16.5 and hourly_c[72 + 7 :].min() > 18.8


def test_the_page_says_so_where_the_lever_cannot_do_it(tmp_path):
    room_c, _, why = lived(tmp_path, {"away": True}, hours=36, pump="heishamon")
    assert 17.5 < room_c[-144:].mean() < 20.5 and "cannot bring the room to 16 °C" in why
