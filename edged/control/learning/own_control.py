"""The pump's own controller and its heater's trigger, from the levers as written and the power that followed."""

from dataclasses import astuple, dataclass, replace

import numpy as np
import scipy  # Its optimisers load on first use, which in the daemon itself is never.

from edged.base import DAY_S, HOUR_S, Array, Mask
from edged.control.building import GAIN, OUTDOOR, History, ThermalModel
from edged.control.pump import FLOW_K_PER_ROOM_K, MARGIN_W, NO_HEATER, SCATTER_SHARE, Heater, OwnControl
from edged.control.simulate import BLOCK_S, Blocks

_EMITTERS_S = (HOUR_S, 2 * HOUR_S, 6 * HOUR_S)  # From radiators to a screed.
_FORGETS_IN_S = 4 * DAY_S  # A heating curve is right for one kind of weather at a time.
_PRESSES_SHARE = 0.85  # A pump that draws this much of what it may could be asking for any more.
_FAR_K = 5.0  # By so much a pump may miss the set point that edged was given.
_ROUNDS = 3  # Of the fit through the clip. More change nothing that shows.
_MILDER_K = 2.0  # A pump's own mean of the air is not quite the day's.
_BACKS_OFF, _GOES_ON = 0.8, 1.25  # From where the heater started, and from the most that it let pass.


def usual_control(model: ThermalModel, usual_c: float, is_thermostat: bool) -> OwnControl:
    """One that holds `usual_c`. It makes up an emitter that is behind within about that emitter's own time."""
    rise = model.dynamics.steady_rise()
    per_room_k = 2 * (1 + 2 * is_thermostat) * 2 * FLOW_K_PER_ROOM_K / rise[0]
    holds_w = (usual_c - rise[1 + GAIN] * model.daily_gain_w.mean()) / rise[0]
    per_outdoor = -2 * rise[1 + OUTDOOR] / rise[0]
    return OwnControl(
        2 * holds_w + per_room_k * usual_c, per_outdoor, -per_room_k, -1, per_room_k / FLOW_K_PER_ROOM_K, HOUR_S, 1 / 2
    )


@dataclass(frozen=True, eq=False)
class Record:
    """By the half-hour. NaN where a reading or a lever is not known."""

    outdoor_c: Array
    room_c: Array  # At its start.
    shift_k: Array
    heat_w: Array
    most_w: Array  # What the compressor and the caps allowed.
    is_telling: Mask  # The controller had its say throughout, under one bound.
    heater_ran: Mask  # For the rooms.

    @staticmethod
    def of(history: History, model: ThermalModel, usual_c: float, flat_out_w: float) -> "Record":
        blocks, column = Blocks.cut(int(history.start), history.step_s, len(history.room_c)), history.column
        # A record from before levers were stored still says when all were released.
        shift_k = np.where(column("steered") == 0, 0, column("shift_k"))
        shift_k = shift_k + FLOW_K_PER_ROOM_K * np.nan_to_num(column("thermostat_c") - usual_c)
        allowed_w, outdoor_c = np.fmin(column("most_w"), flat_out_w), history.outdoor_c
        is_even = np.minimum.reduceat(allowed_w, blocks.edges[:-1]) >= _PRESSES_SHARE * blocks.mean(allowed_w)
        return Record(
            blocks.mean(outdoor_c),
            history.room_c[blocks.edges[:-1]],
            blocks.mean(shift_k),
            blocks.mean(model.efficiency.heat_w(history.heating_w, outdoor_c)),
            blocks.mean(model.efficiency.heat_w(allowed_w, outdoor_c)),
            is_even & (blocks.mean(column("hot_water_w") > 0) == 0) & (blocks.hours == blocks.hours.max()),
            blocks.mean((column("backup_w") > MARGIN_W) & (history.heating_w > 0) & ~(column("hot_water_w") > 0)) > 0,
        )

    def emitter_w(self, own: OwnControl) -> Array:
        """At the start of each."""
        heat_w = np.nan_to_num(self.heat_w, nan=np.nansum(self.heat_w) / len(self.heat_w))
        weights = (1 - own.emitter_share(BLOCK_S)) ** np.arange(DAY_S // BLOCK_S)
        before_w = np.pad(heat_w[:-1], (len(weights), 0), constant_values=heat_w[: len(weights) // 2].mean())
        return np.convolve(before_w, weights / weights.sum(), "valid")

    def asks_w(self, own: OwnControl) -> Array:
        return np.asarray(own.asks_w(self.outdoor_c, self.room_c, self.emitter_w(own), self.shift_k))


def _fitted(record: Record, prior: OwnControl, usual_c: float, scatter_w: float) -> tuple[float, OwnControl]:
    """Least squares through the clip, with the signs fixed. The prior may be off by as much as its own size."""
    signs, emitter_w = np.array([1, -1, -1, -1, 1]), record.emitter_w(prior)
    signals = np.column_stack([0 * emitter_w + 1, record.outdoor_c, record.room_c, emitter_w, record.shift_k]) * signs
    known = record.is_telling & np.isfinite(signals.sum(axis=1) + record.heat_w)
    weights = np.exp(-np.arange(len(known))[::-1] * BLOCK_S / _FORGETS_IN_S / 2)[known] / scatter_w
    signals, heat_w, most_w = signals[known], record.heat_w[known], record.most_w[known]
    guess = np.abs(astuple(prior)[: len(signs)])
    # The base goes with the room's term, so the prior is on their sum at the usual room.
    doubts = np.diag(1 / np.append(_FAR_K * guess[2], guess[1:]))
    doubts[0, 2] = -usual_c * doubts[0, 0]
    is_off, presses, found = heat_w <= 0, heat_w >= _PRESSES_SHARE * most_w, guess
    for _ in range(_ROUNDS):
        asks_w = signals @ found
        tells = ~((is_off & (asks_w <= 0)) | (presses & (asks_w >= heat_w)) | (is_off & presses))
        rows = np.vstack([(signals * weights[:, None])[tells], doubts])
        found, _ = scipy.optimize.nnls(rows, np.append((heat_w * weights)[tells], doubts @ guess))
    missed = (np.clip(signals @ found, 0, most_w) - np.minimum(heat_w, most_w)) * weights
    # An inverse needs a gain. A lever that does next to nothing is then simply taken to its end.
    per_shift, spread = max(found[-1], SCATTER_SHARE * guess[-1]), np.sqrt(np.linalg.inv(rows.T @ rows)[-1, -1])
    own = OwnControl(*[*(signs * found)[:-1].tolist(), per_shift, prior.emitter_s, per_shift / (per_shift + spread)])
    return float(missed @ missed), own


def learn_own_control(record: Record, prior: OwnControl, usual_c: float, flat_out_heat_w: float) -> OwnControl:
    priors = (replace(prior, emitter_s=emitter_s) for emitter_s in _EMITTERS_S)
    return min((_fitted(record, one, usual_c, SCATTER_SHARE * flat_out_heat_w) for one in priors), key=lambda f: f[0])[
        1
    ]


def learn_heater(
    record: Record, own: OwnControl, usual_c: float, flat_out_heat_w: float, seen: Heater, may_try: bool
) -> tuple[Heater, Heater]:
    """How far to go, and the limits that the heater has shown, on top of those `seen` before.

    Each start is put down to the signs that stood past their usual limits, or else to the highest. A sign that has
    never called it goes as far as the record has been, and if edged `may_try`, a little further.
    """
    short_w = np.nan_to_num(record.asks_w(own) - np.fmax(record.most_w, record.heat_w))
    summed_h = np.append(0, np.cumsum(short_w * BLOCK_S / HOUR_S / flat_out_heat_w))
    cold_k = usual_c - np.minimum(record.room_c, np.append(record.room_c[1:], np.inf))
    signs = np.array(
        [(summed_h - np.minimum.accumulate(summed_h))[1:], cold_k, cold_k + record.shift_k / FLOW_K_PER_ROOM_K]
    )
    prior, shown = np.array(astuple(Heater())[:-1]), np.array(astuple(seen)[:-1])
    signs = np.nan_to_num(signs).T / prior
    before = np.vstack([signs[:1], signs[:-1]])
    for highest in np.maximum(signs, before)[record.heater_ran & ~np.append(True, record.heater_ran[:-1])]:
        is_blamed = (highest >= min(highest.max(), 1)) & (2 * highest > 1)  # Below half, it had another cause.
        shown = np.where(is_blamed, np.minimum(shown, prior * np.clip(_BACKS_OFF * highest, 1 / 2, 1)), shown)
    is_free = (record.most_w > 0) & np.isfinite(record.shift_k)
    passed = np.minimum(signs, np.where([False, True, True], before, np.inf))[is_free].max(axis=0, initial=0)
    tried = prior * np.maximum(passed * (_GOES_ON if may_try else 1), 1)
    day = DAY_S // BLOCK_S
    days_c = np.convolve(np.pad(np.nan_to_num(record.outdoor_c), (day - 1, 0), "edge"), np.ones(day) / day, "valid")
    seen = replace(Heater(*shown.tolist()), below_c=float(days_c[record.heater_ran].max(initial=seen.below_c)))
    if may_try and np.isfinite(seen.below_c) and days_c[-1] - _MILDER_K > max(seen.below_c, 0):
        return NO_HEATER, seen
    return Heater(*np.where(np.isfinite(shown), shown, tried).tolist()), seen
