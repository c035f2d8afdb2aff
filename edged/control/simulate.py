"""What the pump and the house do under a schedule of levers. Nothing else knows the clips, the tank and the heater.

Time is cut into blocks of half an hour at most. Arrays have a row for each schedule, and a column for each block.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from edged.base import HOUR_S, Array, Index, Mask
from edged.control.building import HEATER_WORTH, ThermalModel
from edged.control.pump import BOOST_K, Effect, Habits, Pump, Running
from edged.control.pump.habits import BIAS_FADES_S
from edged.control.site import Battery, Flows

BLOCK_S = HOUR_S // 2
# A hotter tank is charged at a worse COP, and loses more. Of what it holds above its mean, for each hour.
TANK_LOSS_PER_H = 0.02
_ROUNDING_K = 0.1  # A plan that rests on the heater's limit does not call it.


@dataclass(frozen=True, eq=False)
class Blocks:
    edges: Index  # In steps.
    step_s: int

    @staticmethod
    def cut(start: int, step_s: int, steps: int, *also_at: Any) -> "Blocks":
        """At the clock's half-hours, where prices change."""
        size = max(BLOCK_S // step_s, 1)
        edges = np.unique(np.concatenate([[0, steps], np.arange(-(start // step_s) % size, steps, size), *also_at]))
        return Blocks(edges[edges <= steps].astype(np.intp), step_s)

    @cached_property
    def sizes(self) -> Index:
        return self.edges[1:] - self.edges[:-1]

    @cached_property
    def hours(self) -> Array:
        return np.asarray(self.sizes * (self.step_s / HOUR_S), dtype=float)

    def mean(self, by_step: Array | Mask) -> Array:
        return np.add.reduceat(by_step[..., : self.edges[-1]], self.edges[:-1], axis=-1) / self.sizes

    def last(self, by_step: Array) -> Array:
        return by_step[..., self.edges[1:] - 1]

    def spread(self, by_block: Array) -> Array:
        return np.repeat(by_block, self.sizes, axis=-1)


@dataclass(frozen=True, eq=False)
class Horizon:
    """All that no lever changes."""

    model: ThermalModel
    pump: Pump
    habits: Habits
    blocks: Blocks
    running: Running
    unheated_c: Array  # The room with no heat: now, and after each block.
    outdoor_c: Array
    tank_c: float
    drawn_w: Array  # From the tank.
    released_k: Array | float = 0.0  # The shift with the lever released, and at its two ends.
    lowest_k: float = 0.0
    highest_k: float = 0.0
    coldest_c: float = -np.inf  # A colder room calls the heater.
    others_w: Array | None = None  # The household less the PV.
    battery: Battery | None = None
    stored_wh: float = 0.0

    @cached_property
    def response(self) -> Array:
        """The room after each block, for a watt of heat in each."""
        edges = self.blocks.edges
        risen = np.append(0, self.model.dynamics.responses(edges[-1])[0].cumsum())[
            np.maximum(edges[1:, None] - edges, 0)
        ]
        return np.asarray(risen[:, :-1] - risen[:, 1:])

    @cached_property
    def base_w(self) -> Array:
        """The part of what the pump asks for that the room, the emitter and the lever do not move."""
        fading = np.exp(-self.blocks.edges[:-1] * self.blocks.step_s / BIAS_FADES_S)
        return np.asarray(self.habits.own.asks_w(self.outdoor_c, 0, 0) + self.running.bias_w * fading)

    @cached_property
    def flat_out_w(self) -> Array:
        return np.asarray(self.model.efficiency.heat_w(self.habits.flat_out_w, self.outdoor_c))

    @cached_property
    def heater_worth(self) -> Array:
        """Heat for each watt of the heater."""
        return np.asarray(HEATER_WORTH * self.flat_out_w / self.habits.flat_out_w)

    @property
    def heater_w(self) -> float:
        """One that nobody has told of is taken to be twice the compressor."""
        return 2 * self.habits.compressor_w if self.pump.backup_w is None else self.pump.backup_w


@dataclass(frozen=True, eq=False)
class Schedule:
    """By default every lever is released."""

    wanted_w: Array | float = np.nan  # Heat, which the levers are set to give as nearly as they can. NaN: released.
    switch: Array | float = 0.0  # -1 blocks the rooms' heating, and 1 boosts.
    tank_c: Array | float = np.nan  # To charge the tank to.
    limit_w: Array | float = np.inf  # A promise's or the grid operator's, on all that the pump draws.
    ceiling_c: Array | None = None  # No heat is wanted that would take the room above it.
    battery_w: tuple[Array | float, Array | float] = (-np.inf, np.inf)  # Bounds on what it gives by itself.
    zones_c: Array | None = None  # By block, where each zone's thermostat is to take it.


@dataclass(frozen=True, eq=False)
class Run:
    heat_w: Array  # To the rooms.
    room_c: Array
    tank_c: Array
    rooms_w: Array  # Power, by its use.
    heater_w: Array
    tank_w: Array
    charging: Array  # The share of the time.
    flows: Flows | None = None  # Of a site with a battery.

    @property
    def power_w(self) -> Array:
        return self.rooms_w + self.heater_w + self.tank_w

    def import_w(self, spare_pv_w: Array) -> Array:
        """The tank and the rooms take turns, so neither can use the PV that the other leaves."""
        tank_w = np.maximum(self.tank_w - self.charging * spare_pv_w, 0)
        return tank_w + np.maximum(self.rooms_w + self.heater_w - (1 - self.charging) * spare_pv_w, 0)


def tank_under(horizon: Horizon, schedule: Schedule) -> tuple[Array, Array, Array]:
    """Its temperature, its power and its share of the time.

    Nobody knows when the next shower comes. So these are means: a thermostat holds the middle of its hysteresis.
    """
    tank, pump, hours = horizon.habits.tank, horizon.pump, horizon.blocks.hours
    none = np.zeros(np.broadcast(np.atleast_2d(hours), schedule.switch, schedule.tank_c, schedule.limit_w).shape)
    if not tank.drawn_w.any():
        return none + horizon.tank_c, none, none
    fallen_k = np.cumsum(horizon.drawn_w * hours) / tank.wh_per_k
    usual_c = np.minimum(tank.mean_c, horizon.tank_c + fallen_k) if horizon.tank_c > tank.starts_c else tank.mean_c
    held_c = np.fmax(np.where(np.greater(schedule.switch, 0), tank.full_c + BOOST_K - 1, usual_c), schedule.tank_c)
    charge_w = np.minimum(pump.usable_w(none + schedule.limit_w), tank.charge_w)
    level_k = np.maximum.accumulate(np.where(charge_w > 0, held_c + fallen_k, -np.inf).clip(horizon.tank_c), axis=1)
    tank_c, given_wh = level_k - fallen_k, (level_k - horizon.tank_c) * tank.wh_per_k
    # A charge that a block cannot hold runs on into the next.
    could_wh = np.cumsum(charge_w * hours, axis=1)
    given_wh = could_wh + np.minimum.accumulate(np.minimum(given_wh - could_wh, 0), axis=1)
    tank_w = np.diff(given_wh, prepend=0) / hours
    lost_w = TANK_LOSS_PER_H * tank.wh_per_k * np.maximum(tank_c - tank.mean_c, 0) * (charge_w > 0)
    return tank_c, tank_w + lost_w, np.minimum(tank_w / np.maximum(charge_w, 1), 1)


def simulate(horizon: Horizon, schedule: Schedule) -> Run:
    pump, habits, efficiency, hours = horizon.pump, horizon.habits, horizon.model.efficiency, horizon.blocks.hours
    own, heater, outdoor_c = habits.own, habits.heater, horizon.outdoor_c
    tank_c, tank_w, charging = tank_under(horizon, schedule)
    none = np.zeros(np.broadcast(tank_w, schedule.wanted_w).shape)
    free = none + 1 - charging * (not habits.tank.is_beside)
    wanted_w = schedule.wanted_w / np.maximum(free, 1e-6)
    is_steered, is_set = np.isfinite(wanted_w), pump.lever(Effect.SETS) is not None

    # What the compressor and the heater can give.
    limit_w = np.maximum(pump.usable_w(none + schedule.limit_w) - tank_w * habits.tank.is_beside, 0)
    limit_w = np.where(np.less(schedule.switch, 0), 0, limit_w)
    most_w = efficiency.heat_w(np.minimum(limit_w, habits.flat_out_w), outdoor_c)
    spare_w = np.clip(limit_w - habits.compressor_w, 0, horizon.heater_w) * horizon.heater_worth
    is_held = is_steered & np.isfinite(pump.lowest_saving_w)
    least_w = efficiency.heat_w(min(pump.lowest_saving_w, habits.flat_out_w), outdoor_c)
    top_w, spare_w = np.where(is_held, np.clip(wanted_w, least_w, most_w), most_w), spare_w * ~is_held

    # Where the lever may stand. A power set point is a shift with no ends.
    released_k = horizon.released_k + horizon.highest_k * np.greater(schedule.switch, 0)
    lowest_k = np.where(is_steered, -np.inf if is_set else horizon.lowest_k, released_k)
    highest_k = np.where(is_steered, np.inf if is_set else horizon.highest_k, released_k)
    # Whoever steers pays for the heater, but cannot count on its heat: the levers are set to keep it out.
    spares, counts = is_steered & (spare_w > 0), ~is_steered
    aim_w, unmet_limit_wh = np.where(is_steered, np.minimum(wanted_w, most_w), 0), heater.unmet_h * horizon.flat_out_w

    heat_w, called_w, room_c = (np.zeros(none.T.shape) for _ in range(3))
    room, emitter_w, unmet_wh = horizon.unheated_c[0], horizon.running.emitter_w, horizon.running.unmet_wh
    follows, may_call, response = own.emitter_share(hours * HOUR_S), spare_w.any(), horizon.response
    coldest_c = horizon.coldest_c - _ROUNDING_K
    for k in range(len(hours)):
        own_w, aim = horizon.base_w[k] + own.per_room * room + own.per_emitter * emitter_w, aim_w[:, k]
        if schedule.ceiling_c is not None:
            left_k = (schedule.ceiling_c[k:] - horizon.unheated_c[k + 1 :])[:, None] - response[k:, :k] @ heat_w[:k]
            aim = np.minimum(aim, (left_k / (response[k:, k, None] + 1e-12)).min(axis=0))
        shift_k = np.minimum((aim - own_w) / own.per_shift, highest_k[:, k])
        if may_call:
            safe_k = heater.highest_shift_k(habits.usual_c - room)
            shift_k = np.where(spares[:, k], np.minimum(shift_k, safe_k), shift_k)
        shift_k = np.maximum(shift_k, lowest_k[:, k])
        asks_w = own_w + own.per_shift * shift_k
        given_w = np.minimum(np.maximum(asks_w, 0), top_w[:, k])
        if may_call:
            before_wh, unmet_wh = unmet_wh, np.maximum(unmet_wh + (asks_w - most_w[:, k]) * hours[k], 0)
            calls = (np.maximum(before_wh, unmet_wh) > unmet_limit_wh[k]) | (shift_k > safe_k) | (room < coldest_c)
            called_w[k] = calls * np.minimum(spare_w[:, k], horizon.flat_out_w[k])
            given_w, unmet_wh = given_w + called_w[k] * counts[:, k], unmet_wh - called_w[k] * hours[k]
        heat_w[k] = given_w * free[:, k]
        room = room_c[k] = horizon.unheated_c[k + 1] + response[k, : k + 1] @ heat_w[: k + 1]
        emitter_w = emitter_w + (heat_w[k] - emitter_w) * follows[k]

    by_heater_w = called_w.T * free
    rooms_w = efficiency.power_w(heat_w.T - by_heater_w * counts, outdoor_c)
    heater_w = by_heater_w / horizon.heater_worth
    flows = None
    if horizon.battery and horizon.others_w is not None:
        short_w = horizon.others_w + rooms_w + heater_w + tank_w
        flows = horizon.battery.follow(short_w, hours, horizon.stored_wh, *schedule.battery_w)
    return Run(heat_w.T, room_c.T, none + tank_c, rooms_w, heater_w, none + tank_w, none + charging, flows)
