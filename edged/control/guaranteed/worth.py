"""What a plan is judged by. The program and the search over switches both minimise this, in the tariff's currency.

Power costs its price, and heat is worth what it costs on average. So moving heat pays, and living cooler does not.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from edged.base import DAY_S, HOUR_S, KW, Array, filtered
from edged.control.guaranteed.way_through import CUSHION_K, margins_k
from edged.control.mpc import Situation
from edged.control.simulate import Horizon, Run
from edged.control.site import Flows
from edged.control.site.demand import days_left

# Each of these is in units of what it costs to keep the room 1 K warmer for an hour.
_STRAYING = 0.04  # For an hour at 1 K from the set point. It only chooses among plans that cost alike.
_MEAN_OFF = 1.0  # For each hour of a mean that is 1 K off. Half a kelvin too much then undoes heat's worth.
TOO_COLD = 100.0  # For an hour at 1 K under the band. No price of power comes near it.
TOO_WARM = TOO_COLD / 2  # Sun that is only forecast is no reason for a cold morning.
YIELDS = 10.0  # For what should hold, but gives way to the band.
_REPAID_IN_H = 48  # Within a day, the debt of each dear morning would undo the next day's saving.
_BELOW_HIGH_K = 1.0  # For sun that was not forecast, since edged cannot cool.
_GENTLE_K = 1.2  # How far from its set point the room is planned, while its response is only roughly known.
_PROBE_SHARE = 0.3  # Of heat's worth. With a usual COP that moves the power by about a third of the compressor.
_PROBE_TURNS = 0.45  # The chance at each full hour. Steps then last about as long as the room takes to show them.
_WEAR_SHARE = 0.05  # Of the mean price, for a kWh out of the battery. Its cells mostly age by the calendar.


@dataclass(frozen=True, eq=False)
class Storage:
    """The prices of a site with a battery, for a kWh."""

    price: Array
    export: Array
    export_limit_w: float
    wear: float
    left: float  # In the battery at the end.
    most_wh: Array  # One that is only read holds nothing back for later.


@dataclass(frozen=True, eq=False)
class Peak:
    per_kw: float  # This plan's share of the month's charge, as the days that follow gain from a higher peak too.
    free_w: float  # What will be paid for in any case.
    others_w: Array

    def of(self, run: Run) -> Array:
        drawn_w = self.others_w + run.power_w - (run.flows.battery_w if run.flows else 0)
        return np.asarray(np.maximum(drawn_w.max(axis=1), self.free_w))


@dataclass(frozen=True, eq=False)
class Worth:
    """Arrays are by block."""

    hours: Array
    price: Array  # Of a kWh from the grid, and of one of the site's own.
    own_price: Array
    spare_pv_w: Array
    heat: Array  # Of a kW of heat through that block.
    tank: float  # Of a kelvin in the tank at the end.
    per_kh: float  # Of a room that is 1 K warmer for an hour.
    setpoint_c: Array
    straying: Array  # For the square of the room's distance from that.
    shares: Array  # Of the mean.
    mean_c: float
    mean_off: float
    low_c: Array
    high_c: Array
    soft_w: Array  # The import that should not be passed.
    tank_wanted_c: Array
    storage: Storage | None = None
    peak: Peak | None = None

    def paid(self, run: Run) -> Array:
        import_w = run.import_w(self.spare_pv_w)
        return np.asarray((import_w * self.price + (run.power_w - import_w) * self.own_price) @ self.hours / KW)

    def _of_the_site(self, flows: Flows, storage: Storage) -> Array:
        sold_w = np.clip(-flows.grid_w, 0, storage.export_limit_w)
        paid = flows.grid_w.clip(0) * self.price - sold_w * storage.export + flows.battery_w.clip(0) * storage.wear
        return np.asarray((paid @ self.hours - storage.left * flows.stored_wh[:, -1]) / KW)

    def net(self, run: Run) -> Array:
        """What is paid, less what the heat and the hot water are worth."""
        paid = self._of_the_site(run.flows, self.storage) if run.flows and self.storage else self.paid(run)
        if self.peak:
            paid = paid + self.peak.per_kw * self.peak.of(run) / KW
        return np.asarray(paid - run.heat_w @ self.heat / KW - self.tank * run.tank_c[:, -1])

    def cost(self, run: Run) -> Array:
        """For each schedule."""
        room_c = run.room_c
        # The limits have a cushion. A run that only touches it is nearly as good, and one far past it much worse.
        cold_k, warm_k = np.maximum(self.low_c - room_c, 0), np.maximum(room_c - self.high_c, 0)
        outside_k = TOO_COLD * cold_k**2 / CUSHION_K + TOO_WARM * warm_k
        comfort = (room_c - self.setpoint_c) ** 2 @ self.straying + self.per_kh * outside_k @ self.hours
        comfort += self.mean_off * (room_c @ self.shares - self.mean_c) ** 2
        # The heater is for comfort alone. So it never costs less than the dearest power, however cheap the hour.
        comfort += run.heater_w @ (self.hours * (np.abs(self.price).max() - self.own_price)) / KW
        comfort += YIELDS * self.tank * np.maximum(self.tank_wanted_c - run.tank_c, 0).sum(axis=1)
        over_kwh = np.maximum(run.import_w(self.spare_pv_w) - self.soft_w, 0) @ self.hours / KW
        return np.asarray(self.net(run) + comfort + YIELDS * np.abs(self.price).max() * over_kwh)


@lru_cache(maxsize=4)
def _probes(seed: int, day: int) -> Array:
    rng = np.random.default_rng([seed, abs(day)])
    return np.asarray(rng.choice((-1.0, 1.0)) * np.cumprod(np.where(rng.random(24) < _PROBE_TURNS, -1, 1)))


def probe_at(seed: int, time: int) -> float:
    """Up or down, by the hour. Chance alone decides, so no disturbance can have caused it."""
    return float(_probes(seed, time // DAY_S)[time % DAY_S // HOUR_S])


def repaid_k(situation: Situation) -> float:
    """How far above its set point the room's mean is planned, to make up for the past."""
    return (situation.owed_kh or 0) / _REPAID_IN_H


def _band(situation: Situation, horizon: Horizon) -> tuple[Array, Array, Array]:
    """The band less its margins, and the set point as far as the house can have reached it."""
    blocks, is_capped = horizon.blocks, np.isfinite(situation.caps.promised_w)
    low_c, setpoint_c, high_c = (blocks.last(c) for c in (situation.low_c, situation.setpoint_c, situation.high_c))
    free_k = margins_k(situation, np.zeros(len(is_capped), dtype=bool), blocks)
    near_k = np.inf if situation.model.response.stage == "offers" else _GENTLE_K
    free_k = free_k + CUSHION_K * np.isinf(blocks.mean(situation.caps.soft_w))
    # However wide the margin, the plan keeps a third of the way from the set point to the band's end.
    inner_c = np.maximum(np.minimum(low_c + free_k, (low_c + 2 * setpoint_c) / 3), setpoint_c - near_k)
    inner_c = np.where(setpoint_c < setpoint_c.max(), setpoint_c, inner_c)  # A set-back is kept as a minimum.
    high_c = np.minimum(np.maximum(high_c - _BELOW_HIGH_K, (high_c + setpoint_c) / 2), setpoint_c.max() + near_k)
    if is_capped.any():  # It must arrive warm enough for the coldest weather, with no power to answer that.
        colder = situation.weather.below * is_capped[:, None]
        fall_k = blocks.last(filtered(situation.dynamics.responses(len(colder))[1], colder))
        needed_c = low_c + margins_k(situation, is_capped, blocks) + fall_k + CUSHION_K
        inner_c = np.where(blocks.mean(is_capped * 1.0) > 0, np.maximum(needed_c, inner_c), inner_c)
    if situation.owed_kh is None:
        coolest_c = horizon.unheated_c[1:]
        warmest_c = coolest_c + horizon.response @ horizon.flat_out_w
        falls, rises = (np.logical_and.accumulate(far) for far in (coolest_c > setpoint_c, warmest_c < setpoint_c))
        setpoint_c = np.where(falls, coolest_c, np.where(rises, warmest_c, setpoint_c))
        return np.minimum(inner_c, setpoint_c), setpoint_c, np.maximum(high_c, setpoint_c)
    return inner_c, setpoint_c, np.maximum(high_c, inner_c)


def _heat_costs(situation: Situation, horizon: Horizon, price: Array, own_price: Array, spare_pv_w: Array) -> float:
    """What a kWh more of it costs on average, where the set point is simply held. In a frost that is the heater's."""
    model, outdoor_c = situation.model, horizon.outdoor_c
    holds_w = model.holding_heat_w(situation.setpoint_c, situation.weather.expected).clip(0).mean()
    heat_w = np.minimum(holds_w, horizon.flat_out_w)
    power_w, more_w = (model.efficiency.power_w(one_w, outdoor_c) for one_w in (heat_w, heat_w + 1))
    from_pv = np.minimum(spare_pv_w / np.maximum(power_w, 1), 1)
    costs = np.abs(price + from_pv * (own_price - price)) * (more_w - power_w)
    is_short = holds_w > horizon.flat_out_w * (1 - horizon.drawn_w.mean() / horizon.habits.tank.charge_w)
    costs = np.where(is_short & (horizon.heater_w > 0), np.abs(price).max() / horizon.heater_worth, costs)
    return float(np.average(costs, weights=horizon.blocks.hours)) or 1e-3


def _storage(situation: Situation, horizon: Horizon, price: Array, export: Array) -> tuple[Storage, Array]:
    """And what a kWh more would cost in each block: as much as at the next time that the battery is empty or full."""
    battery, model, hours = horizon.battery, situation.model, horizon.blocks.hours
    assert battery and horizon.others_w is not None
    holds_w = horizon.blocks.mean(model.holding_heat_w(situation.setpoint_c, situation.weather.expected).clip(0))
    short_w = horizon.others_w + model.efficiency.power_w(holds_w, horizon.outdoor_c) + horizon.drawn_w
    own = battery.follow(short_w, hours, horizon.stored_wh)
    at = np.where(np.abs(own.grid_w) > 1, np.arange(len(hours)), len(hours) - 1)
    marginal = np.where(own.grid_w < -1, export, price)[np.minimum.accumulate(at[::-1])[::-1]]
    wear = _WEAR_SHARE * float(np.abs(price).mean()) if battery.wear_per_kwh is None else battery.wear_per_kwh
    left = max(float(np.quantile(marginal, 1 / 4)) * battery.kept - wear, 0)
    most_wh = np.full(len(hours), battery.usable_wh)
    if not situation.steers_battery:
        covers = (own.battery_w > 0) & (own.grid_w <= 1)
        most_wh = np.where(own.grid_w > 1, own.stored_wh, most_wh)
        price, wear = np.where(covers, np.maximum(marginal, export), price), 0.0
    return Storage(price, export, situation.settings.grid.export_limit_w, wear, left, most_wh), marginal


def _peak(situation: Situation, horizon: Horizon) -> Peak:
    grid, household, blocks = situation.settings.grid, situation.household, horizon.blocks
    share = min(blocks.hours.sum() / 24 / days_left(situation.settings.calendar, situation.start), 1)
    own_w = household.peak_w - (horizon.battery.power_w if horizon.battery else 0)
    # A pump that cannot give way in time must leave room for the household's high hours.
    unusual_w = (household.high_w - household.mean_w)[situation.slots] * np.isinf(horizon.pump.lowest_saving_w)
    free_w = max(grid.floor_w, situation.demand.peak_w, own_w)
    return Peak(share * grid.per_kw_month, free_w, blocks.mean(situation.others_w + unusual_w))


def worth_in(situation: Situation, horizon: Horizon, real_prices: bool = False) -> Worth:
    settings, model, blocks, hours = situation.settings, situation.model, horizon.blocks, horizon.blocks.hours
    price, spare_pv_w = blocks.mean(situation.outlook.price_per_kwh), blocks.mean(situation.spare_pv_w)
    # PV is used before the grid whatever the tariff, so it cannot earn more than the grid costs.
    own_price, outdoor_c = np.minimum(blocks.mean(situation.outlook.export_per_kwh), price), horizon.outdoor_c
    storage, marginal = _storage(situation, horizon, price, own_price) if horizon.battery else (None, price)
    peak = _peak(situation, horizon) if settings.grid.per_kw_month else None
    if situation.is_new and not real_prices:  # Then heat is not moved, so that the probes show clearly.
        level = float(np.abs(price).mean()) if peak else 1
        price = own_price = marginal = level * np.asarray(model.efficiency.relative_cop(outdoor_c))
        storage = None
    low_c, setpoint_c, high_c = _band(situation, horizon)

    per_kwh = _heat_costs(situation, horizon, marginal, own_price, spare_pv_w * (storage is None))
    k_per_kw = KW * model.dynamics.steady_rise()[0]

    # Only the day's warmest set point has a mean to keep. Heat is worth the warmth that it gives then, and later.
    wished_c = blocks.last(situation.setpoint_c)
    counts = hours * (wished_c == wished_c.max())
    later = (k_per_kw * hours - KW * hours @ horizon.response) * counts.sum() / hours.sum()
    per_kh, shares = per_kwh / k_per_kw, counts / counts.sum()
    heat = per_kh * (KW * counts @ horizon.response + later)
    straying = _STRAYING * per_kh * (hours + YIELDS * counts * situation.is_new)
    mean_c, mean_off = setpoint_c @ shares + repaid_k(situation), _MEAN_OFF * per_kh * counts.sum()
    if given := settings.comfort.price_per_degree_hour:
        heat, straying, mean_off, per_kh = per_kh * later, given * hours, 0, max(per_kh, given)
    elif situation.owed_kh is None:  # On the way to a new set point, nothing else counts as much.
        straying = straying + YIELDS * per_kh * hours * (setpoint_c != wished_c)
    if situation.may_probe and settings.probe_seed is not None:
        starts = (situation.start + blocks.step_s * blocks.edges[:-1]).tolist()
        probe = np.array([probe_at(settings.probe_seed, start) for start in starts])
        share = _PROBE_SHARE if settings.pump.modulates else 1  # A switch does not answer a small change at all.
        heat = heat + probe * per_kwh * hours * share * model.response.within
    tank = horizon.habits.tank
    per_tank_k = float(np.average(price, weights=hours)) * tank.wh_per_k / KW if tank.drawn_w.any() else 0.0
    wanted_c = settings.tank_wanted_c(situation.times + blocks.step_s, situation.wishes)
    wanted_c = np.minimum(np.maximum.reduceat(wanted_c[: blocks.edges[-1]], blocks.edges[:-1]), tank.highest_c)
    return Worth(
        hours, price, own_price, spare_pv_w, heat, per_tank_k, per_kh, setpoint_c, straying, shares, float(mean_c),
        mean_off, low_c, high_c, blocks.mean(situation.caps.soft_w), wanted_c, storage, peak,
    )  # fmt: skip
