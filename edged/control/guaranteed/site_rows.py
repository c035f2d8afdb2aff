"""The plan's rows for the site's meter: a battery, a limit on export, and the month's peak. Powers are in kW."""

import numpy as np

from edged.base import HOUR_S, KW, Array
from edged.control.guaranteed.worth import YIELDS, Worth
from edged.control.mpc import Situation
from edged.control.simulate import Horizon
from edged.control.solving import SparseModel, dense, diagonal, identity

_SOONER_PER_H = 0.001  # Of the price. Where plans cost alike, it is the one that the battery follows by itself.
_LEAST_KW = 0.02  # Less is a solver's rounding.


def add_site(model: SparseModel, situation: Situation, horizon: Horizon, worth: Worth) -> None:
    """Around the variables "power", which are the heat pump's."""
    assert horizon.others_w is not None
    n, same = len(worth.hours), identity(len(worth.hours))
    drawn = {"power": same}
    if horizon.battery:
        _battery(model, situation, horizon, worth)
        drawn |= {"stores": same, "gives": -same}
    if worth.peak:
        model.variables("peak", 1, low=worth.peak.free_w / KW, cost=worth.peak.per_kw / worth.per_kh)
        model.rows(drawn | {"peak": -dense(np.ones((n, 1)))}, high=-worth.peak.others_w / KW)


def _battery(model: SparseModel, situation: Situation, horizon: Horizon, worth: Worth) -> None:
    battery, blocks, caps, hours = horizon.battery, horizon.blocks, situation.caps, worth.hours
    assert battery and worth.storage and horizon.others_w is not None
    n, same, others_kw, most_kw = len(hours), identity(len(hours)), horizon.others_w / KW, battery.power_w / KW
    is_steered, storage = situation.steers_battery, worth.storage
    per_kw, level = hours / worth.per_kh, np.abs(worth.price).mean()
    sooner = per_kw * level * _SOONER_PER_H * np.cumsum(hours)
    from_grid = is_steered and battery.charges_from_grid and np.isinf(blocks.mean(situation.limit_w))
    model.variables("stores", n, high=np.where(from_grid, most_kw, np.clip(-others_kw, 0, most_kw)), cost=sooner)
    model.variables("gives", n, high=most_kw, cost=per_kw * storage.wear + sooner)
    model.variables("bought", n, cost=per_kw * storage.price)
    model.variables("sold", n, high=situation.settings.grid.export_limit_w / KW, cost=-per_kw * storage.export)
    model.variables("lost", n, high=np.maximum(-others_kw, 0), cost=per_kw * np.maximum(-storage.export, 0) + sooner)
    flows = {"bought": same, "sold": -same, "lost": -same, "gives": same, "stores": -same, "power": -same}
    model.rows(flows, others_kw, others_kw)
    model.rows({"stores": same, "gives": same}, high=most_kw)
    if not (is_steered and battery.exports):
        model.rows({"sold": same, "lost": same}, high=np.maximum(-others_kw, 0))

    left = -np.eye(1, n, n - 1)[0] * storage.left / worth.per_kh
    model.variables("stored", n, high=storage.most_wh / KW, cost=left)
    first_kwh = np.eye(1, n)[0] * horizon.stored_wh / KW
    moved = {"stores": diagonal(-battery.kept * hours), "gives": diagonal(hours / battery.kept)}
    model.rows({"stored": same + -same.later(), **moved}, first_kwh, first_kwh)
    if caps.discharge_w.any() or caps.site_least_w.any():
        needed_wh = battery.needed_wh(caps.discharge_w, blocks.step_s / HOUR_S, battery.refill_w)[blocks.edges[1:]]
        model.variables("broken", n, cost=YIELDS * level / worth.per_kh)
        model.rows({"stored": same, "broken": same}, low=np.minimum(needed_wh, battery.usable_wh) / KW)
        model.rows({"bought": same, "broken": -same}, high=blocks.mean(caps.site_w) / KW)
        least_kw = blocks.mean(caps.site_least_w) / KW
        model.rows({"bought": same, "sold": -same, "broken": same}, low=np.where(least_kw > 0, least_kw, -np.inf))


def battery_bounds_w(found: dict[str, Array], situation: Situation, horizon: Horizon) -> tuple[Array, Array]:
    """The inverse of its own controller: it needs a bound only where the plan leaves the meter off zero by choice."""
    battery, free = horizon.battery, np.full(len(horizon.blocks.sizes), np.inf)
    if not (battery and situation.steers_battery):
        return -free, free
    planned_kw, stored_kwh = found["gives"] - found["stores"], found["stored"]
    is_kept = (planned_kw < -_LEAST_KW) | (stored_kwh > _LEAST_KW)
    has_room = (planned_kw > _LEAST_KW) | (stored_kwh < battery.usable_wh / KW - _LEAST_KW)
    least_w = np.where((found["sold"] > _LEAST_KW) & has_room, KW * planned_kw, -free)
    return least_w, np.where((found["bought"] > _LEAST_KW) & is_kept, np.maximum(KW * planned_kw, least_w), free)
