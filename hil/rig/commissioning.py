"""Set the daemon up for a run as an installer would: a configuration, and a model from other days."""

import json
import subprocess
import sys
from pathlib import Path
from typing import Any

from edged.base import InputError
from hil.field import devices
from hil.field.brokers import LOOPBACK
from hil.field.pump import MIN_SHARE
from hil.rig.past import record_history
from hil.trial import PAPER_MODEL, SCENARIOS, Trial


def identify(trial: Trial, before: float, folder: Path) -> Path | None:
    """None if `edged identify` refuses the data, as it does in a season with no heating."""
    history, model = folder / "history.csv", folder / "model.json"
    record_history(trial, before, history)
    command = [sys.executable, "-m", "edged", "identify", str(history), "--out", str(model)]
    done = subprocess.run(command, capture_output=True, text=True)
    (folder / "identify.txt").write_text(done.stdout + done.stderr)
    if done.returncode not in (0, 2):
        raise InputError(f"edged identify failed: {done.stderr[-1000:]}")
    return None if done.returncode else model


def site_config(
    trial: Trial, rated_w: float, broker: tuple[str, int], modbus_port: int, model: Path | None
) -> dict[str, Any]:
    modbus = {"host": LOOPBACK, "port": modbus_port}
    paper, lockstep, max_age_s = trial.mode == "paper", trial.real_time_step_s is None, 2.0 * trial.step_s
    config: dict[str, Any] = {
        "site": {"id": trial.site},
        "mqtt": {"host": broker[0], "port": broker[1], "allow_plain_text": True},
        "heat_pump": {"profile": trial.pump, **modbus, "device_id": devices.PUMP_ID, "rated_power_w": rated_w},
        "pv": {"profile": "sunspec", **modbus, "device_id": devices.INVERTER_ID},
        "readings": {
            "room_c": {"topic": devices.topic(trial.site, "room"), "field": "temperature", "max_age_s": max_age_s},
            "solar_w_m2": {"topic": devices.topic(trial.site, "sun"), "max_age_s": max_age_s},
        },
        "prices": {"source": "mqtt", "topic": devices.topic(trial.site, "prices")},
        "weather": {"source": "mqtt", "topic": devices.topic(trial.site, "weather")},
        "pv_forecast": {"source": "mqtt", "topic": devices.topic(trial.site, "pv")},
        "control": {"mode": trial.mode, "step_s": trial.step_s},
        "model": {"file": model.name} if model else {},
        "web": {"enabled": False},
        "simulation": {"lockstep": lockstep},
    }
    config["heat_pump"] |= (
        {"ramp_w": 0.4 * rated_w} if trial.pump == "generic" else {"min_power_w": round(MIN_SHARE * rated_w, -2)}
    )
    if trial.steering:
        config["heat_pump"]["steering"] = trial.steering
    if trial.meter:
        config["meter"] = {"profile": "sdm630", **modbus, "device_id": devices.METER_ID}
    if paper:
        outdoor_k, solar_w_m2, allowed_for = SCENARIOS[trial.scenario]
        config["model"] = config["model"] or {"given": PAPER_MODEL}
        config["uncertainty"] = {"outdoor_k": outdoor_k * allowed_for, "solar_w_m2": solar_w_m2 * allowed_for}
        config["simulation"]["assessment_error"] = [outdoor_k, solar_w_m2]
    if paper and lockstep:  # In the paper no time passes between an assessment and its request.
        config["control"]["lead_steps"] = config["heat_pump"]["response_s"] = 0
    for section, keys in trial.config.items():
        config[section] = config.get(section, {}) | keys
    if not lockstep and (model or config["model"].get("given")):  # The plant lives five minutes in each step.
        given = json.loads(model.read_text()) if model else config["model"]["given"]
        config["model"] = {"given": given | {"step_s": trial.step_s}}
    return config
