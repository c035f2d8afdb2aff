"""What the heating would have cost with the heat pump left alone.

Nobody can measure that. Where the pump was left alone, it is what was paid. Elsewhere `simulate` runs those days again
with every lever released, and the pump's own setting turned until it gives the same heat, which keeps the same mean
temperature. The room is the recorded one plus what the other heat does, so every cloud and open window is still there.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from edged.base import DAY_S, HOUR_S, Array, Mask, energy_kwh, hour_of_day, stretches_of
from edged.control.building import Efficiency, History, ThermalModel
from edged.control.learning.bill import Bill
from edged.control.learning.own_control import usual_control
from edged.control.pump import FLOW_K_PER_ROOM_K, Habits, OwnControl, Pump, Running, Tank
from edged.control.pump.habits import NO_HEATER
from edged.control.simulate import Blocks, Horizon, Schedule, simulate

_SAME_HEAT_IN_S = 3 * DAY_S  # A heavy house can carry heat from one day to the next.
_LEAST_S, _LEAST_COVERAGE = 2 * DAY_S, 0.7
_MAKES_UP_IN_S = 6 * HOUR_S  # After it was steered.
_TURNS_K = FLOW_K_PER_ROOM_K * np.sinh(np.linspace(-3, 3, 25))  # Up to 10 K of room, and finest near none.
_DOUBT = 0.03  # Either way, as a share of what those hours cost: the same mean does not take just the same heat.


@dataclass(frozen=True)
class Saving:
    """As shares of what the pump alone would have cost, which is `alone`."""

    alone: float
    estimate: float
    low: float
    high: float


def _changed(history: History) -> Mask:
    """The steps that steering may have changed. A record that does not say was steered."""
    steered, steps = history.column("steered") != 0, _MAKES_UP_IN_S // history.step_s
    steered &= np.isfinite(history.column("heat_pump_w"))
    return np.convolve(steered, np.ones(steps))[: len(steered)] > 0


def _parts(counted: Mask, step_s: int) -> Iterator[slice]:
    for first, end in stretches_of(counted).tolist():
        edges = np.linspace(first, end, math.ceil((end - first) * step_s / _SAME_HEAT_IN_S) + 1).astype(int).tolist()
        yield from map(slice, edges, edges[1:])


def _own_heat_w(part: History, model: ThermalModel, pump: Pump, habits: Habits, own: OwnControl) -> Array:
    """By step. The heater stays as it was, so the compressor is taken to give whatever is asked."""
    blocks = Blocks.cut(int(part.start), part.step_s, len(part.room_c))
    given_w = model.efficiency.heat_w(part.heating_w, part.outdoor_c)
    warmed_k = model.dynamics.room_c(np.zeros(len(model.dynamics.A)), given_w, np.zeros((len(given_w), 3)))
    unheated_c = np.append(part.room_c[0], blocks.last(np.append(part.room_c[1:], part.room_c[-1]) - warmed_k))
    most_w = max(habits.flat_out_w, part.heating_w.max())
    habits = replace(habits, own=own, flat_out_w=most_w, tank=Tank(in_use=False), heater=NO_HEATER)
    horizon = Horizon(
        model, replace(pump, backup_w=0), habits, blocks, Running(given_w.mean()), unheated_c,
        blocks.mean(part.outdoor_c), 0.0, 0 * blocks.hours, _TURNS_K[:, None],
    )  # fmt: skip
    heats_w = simulate(horizon, Schedule(np.full((len(_TURNS_K), 1), np.nan))).heat_w
    at = np.interp(blocks.mean(given_w) @ blocks.hours, heats_w @ blocks.hours, range(len(_TURNS_K)))
    return blocks.spread(heats_w[math.floor(at)] * (1 - at % 1) + heats_w[math.ceil(at)] * (at % 1))


def _alone(
    history: History, model: ThermalModel, habits: Habits, heat_w: Array, efficiency: Efficiency, bill: Bill
) -> Array:
    """Its power with that heat where it is a number, if the COP were this one; and the part that PV does not cover."""
    power_w, counted, outdoor_c = history.column("heat_pump_w"), np.isfinite(heat_w), history.outdoor_c
    tank_w, hours = np.nan_to_num(history.column("hot_water_w")), hour_of_day(history.times, model.timezone)
    before_w, after_w = (
        efficiency.power_w(w, outdoor_c) for w in (model.efficiency.heat_w(history.heating_w, outdoor_c), heat_w)
    )
    alone_w = power_w + (after_w - before_w) * history.heating_w[counted].sum() / max(before_w[counted].sum(), 1e-9)
    if (history.column("tank_offset_k") > 0).any() and (drawn_w := habits.tank.drawn_w[hours])[counted].any():
        alone_w += drawn_w * tank_w[counted].sum() / drawn_w[counted].sum() - tank_w
    # A pump runs well above its mean power, so PV covers less of it than of a steady draw.
    running_w = np.quantile(power_w[counted], 1 / 2, weights=power_w[counted] + 1e-9, method="inverted_cdf")
    import_w = alone_w * np.maximum(1 - bill.spare_w / np.maximum(alone_w, max(running_w / 2, 1)), 0)
    return np.where(counted, [alone_w, import_w], bill.metered_w)


def saving_in(history: History, model: ThermalModel, pump: Pump, habits: Habits, bill: Bill) -> Saving | None:
    """None while the record is too short or too broken.

    The range also covers a heating curve alone and a keen thermostat, each with a doubt about the COP.
    """
    paid, model = bill.as_metered(), model.at_step(history.step_s)
    known = np.isfinite(paid + history.outdoor_c + history.room_c + history.heating_w)
    if known.sum() * history.step_s < _LEAST_S or known.mean() < _LEAST_COVERAGE:
        return None
    changed, keen, ways = known & _changed(history), usual_control(model, habits.usual_c, True), [bill.metered_w]
    if changed.any():
        curve = replace(keen, base_w=keen.base_w + keen.per_room * habits.usual_c, per_room=0)
        heats_w = np.full((3, len(known)), np.nan)
        for part in _parts(changed, history.step_s):
            heats_w[:, part] = [
                _own_heat_w(history.part(part), model, pump, habits, own) for own in (habits.own, curve, keen)
            ]
        efficiencies = (model.efficiency, *model.efficiency.doubted())
        ways = [_alone(history, model, habits, heat_w, one, bill) for heat_w in heats_w for one in efficiencies]
    bills, ways_w = bill.at_either_size(), np.moveaxis(np.array(ways), -2, 0)
    costs = np.array([one.by_step(*ways_w)[..., known].sum(axis=-1) for one in bills])
    paid_by = np.array([one.as_metered()[known].sum() for one in bills])
    if costs.min() <= 0:
        return None
    savings, doubt = 1 - paid_by[:, None] / costs, _DOUBT * abs(float(paid[changed].sum() / costs[0, 0]))
    low, high = float(savings.min()) - doubt, float(savings.max()) + doubt
    return Saving(energy_kwh([costs[0, 0]], history.step_s), float(savings[0, 0]), low, min(high, 1))
