"""EMHASS plans each hour, from the forecasts that edged gets, and its plan goes to the home's levers.

It learns no house, so it is given the home's true loss, mass, glazing and COP. edged gets none of them.
It knows no backup heater either, so it rests where the fixed price rule does.
"""

from pathlib import Path
from typing import Any

import numpy as np

from edged.base import DAY_S, HOUR_S, KW, Array, InputError
from hil.field.battery import RESERVE_PERCENT
from hil.field.home_pump.levers import FLOW_K_PER_ROOM_K
from hil.plants.apart import driver_for, packages_in
from hil.plants.home.built_in import BuiltInHome
from hil.plants.home.occupants import MEAN_GAIN_W
from hil.references.drive import Site
from hil.references.following import Follower
from hil.references.levers import Wishes
from hil.references.price_rule import FIXED
from hil.trial import BAND_C, SETPOINT_C, STEP_S, Trial

VERSION = "0.18.7"
_ITS_STEP_S, _ITS_STEPS = 1800, 48
_BLOCK, _PLANS_EVERY, _DAY = _ITS_STEP_S // STEP_S, HOUR_S // STEP_S, DAY_S // STEP_S
_LEAST_W = 20
_RECOVERS_K = 0.1  # In each of its steps. A limit that the room cannot meet would leave it with no plan.
# These did best of those tried in the street of seed 1.
_MASS_SHARE = 0.7  # Of the walls and the screed.
_LAG_H, _FLOOR_LAG_H, _ABOVE_CURVE_K = 1, 2, 7


def check_emhass(trial: Trial) -> Path:
    if not trial.plant.startswith("home:"):
        raise InputError("--controller emhass is for a built-in home, such as --plant home:light")
    return packages_in(trial.emhass, "EMHASS", "emhass", VERSION)[0]


class Emhass:
    def __init__(self, trial: Trial) -> None:
        self._driver = driver_for("EMHASS", check_emhass(trial), Path(__file__).with_name("driver.py"))
        self._follower, self._plan, self._low_c = Follower(makes_up=True), list[float](), SETPOINT_C - 0.3
        self._took_s, self._mib, self._failed = list[float](), 0.0, 0

    def _model(self, site: Site, outdoor_c: Array, solar_w_m2: Array) -> dict[str, Any]:
        """Its `thermal_battery`, which has a COP and a lag, and takes the demand for heat as a list."""
        home = site.plant
        assert isinstance(home, BuiltInHome)
        build, room_c = home.build, site.sensed.room_c
        j_per_k = build.air_j_per_k + _MASS_SHARE * (build.walls_j_per_k + build.screed_j_per_k)
        lost_w = build.loss_w_per_k * (SETPOINT_C - outdoor_c) - MEAN_GAIN_W - build.window_m2 * solar_w_m2
        recovering_c = room_c - 0.5 + _RECOVERS_K * np.arange(_ITS_STEPS)
        model = {
            "volume": j_per_k / KW, "density": 1, "heat_capacity": 1, "thermal_loss": 0,
            "thermal_inertia_time_constant": _FLOOR_LAG_H if build.screed_j_per_k else _LAG_H,
            "supply_temperature": home.curve_c(SETPOINT_C, outdoor_c.mean()) + _ABOVE_CURVE_K,
            "carnot_efficiency": build.carnot_share,
            "draw_off_demand": (lost_w * _ITS_STEP_S / HOUR_S / KW).tolist(), "start_temperature": room_c,
            "min_temperatures": np.minimum(self._low_c, recovering_c).tolist(),
            "max_temperatures": [max(BAND_C[1] - 0.5, room_c + 0.5)] * _ITS_STEPS,
        }  # fmt: skip
        return {"thermal_battery": model}

    def _planned(self, site: Site, step: int) -> list[float]:
        conditions, published = site.conditions, site.conditions.published(step)
        prices = published["price_per_kwh"][:_DAY]
        before = conditions.price_per_kwh[max(step + len(prices) - _DAY, 0) : step]  # For those not published yet.
        published["price_per_kwh"] = np.resize(np.append(prices, before), _DAY)
        ahead = {name: values[:_DAY].reshape(_ITS_STEPS, _BLOCK).mean(axis=1) for name, values in published.items()}
        given = {
            "unit_load_cost": ahead["price_per_kwh"].tolist(),
            "unit_prod_price": [conditions.export_per_kwh] * _ITS_STEPS,
            "outdoor_temperature_forecast": ahead["outdoor_c"].tolist(),
            "pv_w": ahead["pv_w"].tolist(),
            "household_w": [conditions.household_w.mean()] * _ITS_STEPS,
        }
        model = self._model(site, ahead["outdoor_c"], ahead["solar_w_m2"])
        battery, charged = {}, None
        if site.battery:  # It gets the household's true mean day, where edged has to learn one.
            usual_w = (
                conditions.household_w[: len(conditions.household_w) // _DAY * _DAY].reshape(-1, _DAY).mean(axis=0)
            )
            given["household_w"] = np.roll(usual_w, -step).reshape(_ITS_STEPS, _BLOCK).mean(axis=1).tolist()
            cells, charged = site.battery.cells, min(max(site.battery.cells.percent, RESERVE_PERCENT + 0.1), 99.9) / 100
            battery = {
                "set_use_battery": True, "battery_nominal_energy_capacity": cells.capacity_wh,
                "battery_discharge_power_max": cells.power_w, "battery_charge_power_max": cells.power_w,
                "battery_minimum_state_of_charge": RESERVE_PERCENT / 100, "battery_maximum_state_of_charge": 1,
            }  # fmt: skip
        took_s, self._mib, *plan = self._driver.call(not step, site.plant.rated_w, model, given, battery, charged)
        self._took_s.append(took_s)
        self._failed += not plan
        return plan

    def __call__(self, site: Site, step: int) -> Wishes:
        """It knows no mean, and keeps to its lower limit. So that limit is turned until the mean is the set point."""
        self._low_c += (SETPOINT_C - site.sensed.room_c) / (2 * _DAY)
        self._low_c = min(max(self._low_c, BAND_C[0] + 0.5), BAND_C[1] - 2)
        if step % _PLANS_EVERY == 0:
            self._plan = self._planned(site, step)
        if not self._plan:
            return {}
        block = step % _PLANS_EVERY // _BLOCK
        wishes = {} if FIXED.rests(site) else dict(self._for_the_pump(site, block))
        if site.battery and self._plan[3 * _ITS_STEPS + block] > _LEAST_W:  # Otherwise its own control does better.
            wishes["battery_w"] = self._plan[2 * _ITS_STEPS + block]
        return wishes

    def _for_the_pump(self, site: Site, block: int) -> Wishes:
        if site.levers.keys() == {"offset_k"}:  # The planned temperature becomes the set point.
            return {"offset_k": FLOW_K_PER_ROOM_K * (self._plan[_ITS_STEPS + block + 3] - SETPOINT_C)}
        return self._follower.wishes(site, self._plan[block])

    def figures(self) -> dict[str, float]:
        """The time is the processor's, and the memory the peak of its process."""
        plan_ms = round(1000 * float(np.median(self._took_s)), 1)
        return {"plan_ms": plan_ms, "memory_mib": round(self._mib), "plans": len(self._took_s), "failed": self._failed}

    def close(self) -> None:
        self._driver.release()
