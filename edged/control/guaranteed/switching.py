"""The plan of a pump that has only switches: blocks and boosts, improved on `simulate` until none pays."""

from dataclasses import replace
from itertools import product

import numpy as np

from edged.base import HOUR_S, Array
from edged.control.guaranteed.worth import Worth
from edged.control.mpc import Situation
from edged.control.pump import Effect
from edged.control.simulate import BLOCK_S, Horizon, Schedule, simulate

_LENGTHS = (1, 2, 4)  # Of a change, in blocks. Longer ones grow from these.
_ROUNDS = 4  # The next plan goes on from this one, so it need not get to the end.
_APART = 8  # Blocks between two changes of one round. Nearer ones would undo each other's gain.
_SWITCHING = 0.1  # For each switch, in kelvin-hours of the room. It spares writes and starts.


def _allowed(situation: Situation, horizon: Horizon, switch: Array, limit_w: Array) -> Array:
    """No block is longer than the pump takes, counting those for a promise or a limit, and those next to them."""
    stopped = (switch < 0) | (limit_w == 0) | np.isfinite(horizon.blocks.mean(situation.caps.offered_w))
    lasted_s = np.cumsum(stopped * horizon.blocks.hours * HOUR_S, axis=1) + situation.held_s
    lasted_s -= np.maximum.accumulate(lasted_s * ~stopped, axis=1)
    too_long = stopped & (lasted_s > horizon.pump.longest_block_s)
    return np.asarray(too_long.sum(axis=1))


def best_switches(situation: Situation, horizon: Horizon, worth: Worth, given: Schedule, last: Array) -> Schedule:
    """It starts from the `last` plan's, by block."""
    pump, at, limit_w = horizon.pump, np.arange(len(last)), np.asarray(given.limit_w)
    states = [0, *[-1] * pump.blocks, *[1] * (pump.lever(Effect.SHIFTS) is not None)]
    least = -(-max(pump.min_run_s, pump.min_rest_s) // BLOCK_S)
    first, length, state = np.array([*product(at, {max(one, least) for one in _LENGTHS}, states)]).T[:, :, None]
    changed = (at >= first) & (at < first + length)

    def costs(switch: Array) -> Array:
        switches = np.abs(np.diff(switch, axis=1)).sum(axis=1)
        broken = _allowed(situation, horizon, switch, limit_w) * worth.hours.sum() * 100
        run = simulate(horizon, replace(given, switch=switch))
        return np.asarray(worth.cost(run) + worth.per_kh * (_SWITCHING * switches + broken))

    tried = np.array([0 * last, last])
    for _ in range(_ROUNDS):
        best = tried[(so_far := costs(tried)).argmin()]
        is_new = (changed & (best != state)).any(axis=1).nonzero()[0]
        gains, tried = so_far.min() - costs(np.where(changed[is_new], state[is_new], best)), best[None]
        while len(gains) and gains.max() > 0:  # The best change, then the best that is far from it, and so on.
            one = is_new[gains.argmax()]
            tried = np.vstack([tried, np.where(changed[one], state[one], tried[-1])])
            gains[np.abs(first[is_new, 0] - first[one, 0]) < _APART] = 0
        if len(tried) == 1:
            break
    return replace(given, switch=tried[costs(tried).argmin()])
