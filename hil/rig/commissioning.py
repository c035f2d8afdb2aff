"""Set the daemon up for a run as an installer would: a configuration, and a model from other days."""

import contextlib
import json
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import tomli_w

from edged.base import InputError
from edged.cli.identify import identify_file
from edged.config import Config
from edged.control.settings import Settings
from edged.devices.profile import load_profile
from edged.feeds.tables.columns import Hints
from hil.field import devices
from hil.field.battery import RESERVE_PERCENT
from hil.field.brokers import LOOPBACK, broker_section
from hil.field.fitting import cells_for
from hil.field.gateways import GATEWAYS
from hil.field.pump import MIN_SHARE
from hil.field.tariff import EXPORT_PER_KWH
from hil.plants.choice import own_comfort
from hil.plants.plant import Home, Plant
from hil.rig.probed_past import record_probing
from hil.trial import BAND_C, FLANDERS, LOWEST_TANK_C, PAPER_MODEL, SCENARIOS, SETPOINT_C, Trial, in_summer_c

_PAPERS_PLANTS = ("builtin", "energym:SimpleHouseRad-v0")  # The paper's model is of this building.


def config_without_a_model(trial: Trial, plant: Plant) -> Config:
    usual = replace(trial, mode="guaranteed", real_time_step_s=None, config={})
    return Config.model_validate(_site_config(usual, plant, (LOOPBACK, 1883), 502, None))


def settings_without_a_model(trial: Trial, plant: Plant) -> Settings:
    return config_without_a_model(trial, plant).settings()


def model_for(trial: Trial, before: float, folder: Path) -> Path | None:
    """None if the run is to have none, or `edged identify` refuses the data, as it does in a season with no heating."""
    if trial.cold_start or trial.cools or (trial.mode == "paper" and trial.plant in _PAPERS_PLANTS):
        return None
    history, model = folder / "history.csv", folder / "model.json"
    record_probing(trial, trial.learns_before or before, history, partial(settings_without_a_model, trial))
    with (folder / "identify.txt").open("w", encoding="utf-8") as said:
        try:
            identify_file(history, model, None, False, Hints(), partial(print, "note:", file=said), said)
        except InputError as error:
            print("error:", error, file=said)
            return None
    return model


@contextlib.contextmanager
def commissioned(
    trial: Trial, plant: Plant, broker: tuple[str, int], modbus_port: int, model: Path | None, folder: Path
) -> Iterator[Path]:
    """The configuration stays in `folder`, with the model and the daemon's log. The daemon's state does not."""
    config = _site_config(trial, plant, broker, modbus_port, model)
    with tempfile.TemporaryDirectory(prefix="edged-state-") as state_dir:
        config["site"].setdefault("state_dir", state_dir)
        (folder / "site.toml").write_text(tomli_w.dumps(config), encoding="utf-8")
        yield folder / "site.toml"


def _for_a_home(config: dict[str, Any], trial: Trial, home: Home, max_age_s: float) -> None:
    pump, readings = config["heat_pump"], config["readings"]
    del readings["solar_w_m2"]
    if "min_power_w" in pump:
        pump["min_power_w"] = home.least_w
    if trial.told == "total":
        pump["rated_power_w"] += home.backup_w
    if trial.told == "all":
        pump["backup_power_w"], config["hot_water"] = home.backup_w, {"lowest_c": LOWEST_TANK_C}
        for signal, name in (("tank_c", "tank"), ("backup_w", "backup")):
            if trial.pump not in GATEWAYS and signal not in load_profile(trial.pump).read:
                readings[signal] = {"topic": devices.topic(trial.site, name), "max_age_s": max_age_s}


def _for_a_gateway(config: dict[str, Any], name: str, relay: bool) -> None:
    """The room keeps its own sensor, as the manual advises."""
    for key in ("host", "port", "device_id", *["profile"] * (name == "thermostat")):
        del config["heat_pump"][key]
    if name == "thermostat":
        state = {"topic": "thermostat/state", "sent_on_change": True, "max_age_s": 600}
        config["readings"] |= {signal: state | {"field": signal} for signal in ("outdoor_c", "hot_water")}
        config["readings"]["tank_c"] = state | {"field": "tank_c", "optional": True}
        config["readings"]["heat_pump_w"] = state | {"field": "power_kw", "unit": "kW"}
        budget = {"writes_per_day": 200}  # As `edged init` gives a thermostat.
        config["commands"] = {
            "setpoint_c": {"topic": "thermostat/setpoint/set", "state": state | {"field": "setpoint_c"}} | budget,
        }
        if relay:
            block = {"topic": "thermostat/block/set", "values": {"block": "ON", "normal": "OFF"}}
            config["commands"]["state"] = block | budget


def _for_cooling(config: dict[str, Any], trial: Trial) -> None:
    heating = config["commands"].pop("setpoint_c")
    state = heating["state"] | {"field": "cool_setpoint_c"}
    config["commands"]["cool_setpoint_c"] = heating | {"topic": "thermostat/cool_setpoint/set", "state": state}
    config["readings"]["cooling"] = {"topic": devices.topic(trial.site, "mode")}
    config["comfort"] = {"cool_setpoint_c": in_summer_c(SETPOINT_C), "high_c": in_summer_c(BAND_C[0])}


def _site_config(
    trial: Trial, plant: Plant, broker: tuple[str, int], modbus_port: int, model: Path | None
) -> dict[str, Any]:
    modbus, rated_w = {"host": LOOPBACK, "port": modbus_port}, plant.rated_w
    paper, lockstep, max_age_s = trial.mode == "paper", trial.real_time_step_s is None, 2.0 * trial.step_s
    config: dict[str, Any] = {
        "site": {"id": trial.site},
        "mqtt": broker_section(broker),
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
    if trial.pump in GATEWAYS:
        _for_a_gateway(config, trial.pump, trial.relay)
    if isinstance(plant, Home):
        _for_a_home(config, trial, plant, max_age_s)
    elif trial.pump == "generic":  # It makes no hot water.
        config["hot_water"] = {"longest_wait_s": 21600}
    if not isinstance(plant, Home) and trial.pump.startswith(("stiebel", "ems_esp")):
        config["heat_pump"]["backup_power_w"] = 0  # Their power leaves a heater out, so edged must know of none.
    if comfort := own_comfort(plant):
        config["comfort"] = comfort
    if trial.cools:
        _for_cooling(config, trial)
    if trial.battery != "none":
        cells = cells_for(trial, plant)
        config["battery"] = {"profile": "sunspec", **modbus, "device_id": devices.BATTERY_ID}
        config["battery"] |= {"capacity_kwh": cells.capacity_wh / 1000, "power_w": cells.power_w}
        config["battery"] |= {"reserve_percent": RESERVE_PERCENT, "read_only": trial.battery == "own"}
    if trial.capacity_tariff:
        config["prices"] |= FLANDERS
    if trial.tariff == "pv" or trial.battery != "none":
        config["prices"]["export_per_kwh"] = EXPORT_PER_KWH
    if trial.pv_peak_w == 0:
        del config["pv"], config["pv_forecast"]
    if trial.steering:
        config["heat_pump"]["steering"] = trial.steering
    if trial.meter:
        config["meter"] = {"profile": "sdm630", **modbus, "device_id": devices.METER_ID}
    if trial.has_pump_meter:
        config["heat_pump_meter"] = {"profile": "sdm630", **modbus, "device_id": devices.PUMP_METER_ID}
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
