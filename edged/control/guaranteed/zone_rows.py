"""The plan's rows for zones with a set point of their own. Each is the house again, with its own share of the heat."""

import numpy as np

from edged.base import KW, Array
from edged.control.guaranteed.worth import TOO_COLD, TOO_WARM, YIELDS, Worth
from edged.control.mpc import Situation
from edged.control.pump import MARGIN_W
from edged.control.simulate import Horizon
from edged.control.solving import Block, SparseModel, identity


def _unshared_c(situation: Situation, horizon: Horizon) -> Array:
    """By zone: the unheated room, and what is left of the zone's distance from it."""
    dynamics, steps = horizon.model.dynamics, horizon.blocks.edges[-1]
    held = np.linalg.solve(np.eye(len(dynamics.A)) - dynamics.A, dynamics.B)
    left = horizon.blocks.last(dynamics.observer(steps) @ dynamics.A @ held / (dynamics.C @ held))
    return np.asarray(horizon.unheated_c[1:] + np.nan_to_num(situation.spread.now_k)[:, None] * left)


def add_zones(model: SparseModel, situation: Situation, horizon: Horizon, worth: Worth, most_kw: Array) -> None:
    """A zone's "extra" heat is on top of the mean's. Its limits keep the margins that the mean's have."""
    n, same, blocks = len(worth.hours), identity(len(worth.hours)), horizon.blocks
    bands_c, share = blocks.last(situation.bands_c), 1 / situation.has_lever.sum()
    wished_c, unshared_c = bands_c[1], _unshared_c(situation, horizon)
    lows_c, _, highs_c = bands_c + (np.array([worth.low_c, worth.setpoint_c, worth.high_c]) - bands_c.mean(1))[:, None]
    for at in np.flatnonzero(situation.has_lever).tolist():
        extra, states, cold, warm, short = (f"{name}{at}" for name in ("extra", "states", "cold", "warm", "short"))
        model.variables(extra, n, low=-np.inf)
        model.rows({"heat": same, extra: same}, 0, most_kw)
        rise = model.heated(horizon.model.dynamics, blocks.sizes, ["heat", extra], states)
        model.variables(cold, n, cost=share * TOO_COLD * worth.hours)
        model.variables(warm, n, cost=share * TOO_WARM * worth.hours)
        low_c = np.clip(lows_c[at], np.minimum(bands_c[0, at], worth.setpoint_c), wished_c[at])
        limits_k = low_c - unshared_c[at], np.maximum(highs_c[at], wished_c[at]) - unshared_c[at] + 1e-3
        model.rows({states: rise, cold: same, warm: -same}, *limits_k)
        model.squares({states: rise}, share * worth.straying / worth.per_kh, wished_c[at] - unshared_c[at])
        counts_h = worth.hours * (wished_c[at] == wished_c[at].max())
        model.variables(short, 1, cost=share * YIELDS)
        summed = Block(1, 0 * rise.row, rise.column, rise.value * counts_h[rise.row])
        model.rows({states: summed, short: identity(1)}, low=counts_h @ (wished_c[at] - unshared_c[at]))
    model.rows({f"extra{at}": same for at in np.flatnonzero(situation.has_lever).tolist()}, 0, 0)


def planned_zones_c(found: dict[str, Array], situation: Situation, horizon: Horizon) -> Array:
    """By block and zone. NaN for a zone with no lever, and minus infinity while a zone is to get no heat."""
    dynamics, zones_c = horizon.model.dynamics, _unshared_c(situation, horizon)
    for at, has_lever in enumerate(situation.has_lever.tolist()):
        zones_c[at] += found[f"states{at}"].reshape(-1, len(dynamics.A)) @ dynamics.C if has_lever else np.nan
        if has_lever:
            zones_c[at, KW * (found["heat"] + found[f"extra{at}"]) < MARGIN_W] = -np.inf
    return zones_c.T
