"""The real daemon on sockets, told to only watch."""

import asyncio
import json

import pytest
from support import edged, rig_for, run_steps

from edged.base import iso
from edged.config import load_config
from edged.market.messages import topic
from hil.field.devices import PUMP_ID


@pytest.mark.parametrize("watch_only", [True, False])
async def test_a_day_with_a_start_a_grid_limit_and_a_stop_has_no_write(tmp_path, watch_only):
    async with rig_for(tmp_path, pump="nibe", hours=24, config={"control": {"watch_only": watch_only}}) as rig:
        pump = rig.field.devices[PUMP_ID]
        pump.holding[30] = 1
        await run_steps(rig, 6)
        limit = {"version": 1, "max_import_w": 1500, "until": iso(rig.field.time + 1800)}
        rig.mqtt.publish(topic("house", "limit"), json.dumps(limit))
        status = await run_steps(rig, 2)
        assert status.control == "mpc" and ("limit_not_applied" in status.reasons) == watch_only
        if watch_only:
            status = await run_steps(rig, 280)
            assert (status.state, status.intent, status.because) == ("online", "leave", "watch_only")
            assert {offer.reason for offer in rig.buyer.offers.values()} == {"watch_only"}
        await rig.daemon.stop()
        await asyncio.to_thread(edged, "release", "--config", rig.daemon.config)
        assert (not pump.writes) == watch_only and pump.holding[30] == 1


def test_init_can_write_such_a_site(tmp_path):
    assert edged("init", "--watch-only", cwd=tmp_path).returncode == 0
    assert load_config(tmp_path / "site.toml").control.watch_only
