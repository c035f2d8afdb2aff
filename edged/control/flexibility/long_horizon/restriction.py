"""A policy at a fixed ρ, from a few of the gains. The duals say which to add.

`Ks` has a band around its diagonal, which is what the ramp limit needs. Beyond that, a column of `Ks` or
`Pe` is a mix of known responses, and its reach is at most the same mix of theirs (Dantzig-Wolfe).
Every reach is overstated, if anything, so every solution is a safe policy.
"""

import numpy as np
from scipy import sparse

from edged.base import Array, Index, Mask
from edged.control.flexibility.case import Policy
from edged.control.flexibility.gains import Gains
from edged.control.flexibility.long_horizon.reach import Frame, frame, worst_case
from edged.control.flexibility.long_horizon.responses import Responses
from edged.control.solving import SecondsLeft
from edged.control.solving.keyed_model import Basis, KeyedModel, Unsolved

_MAX_BAND = 15_000  # Gains.
_OVERRUN_COST = 1e3  # Limits may be overrun at this price, so there are duals before there is a policy.


class Restriction:
    def __init__(self, gains: Gains) -> None:
        self._gains, self._basis, self._responses = gains, Basis(), Responses(gains)
        self._width = np.zeros(gains.rows.steps, dtype=np.intp)
        self.prices = np.zeros((2, len(gains.can_bind)))
        self.value_kw = -np.inf  # γ1, less the cost of any overrun.
        self._paid = np.zeros(len(gains.blind))

    def solve(self, rho: float, seconds_left: SecondsLeft) -> Policy | None:
        gains, known, model = self._gains, self._responses, KeyedModel()
        h, count = len(gains.asked), len(gains.asked) + len(gains.errors.step)
        at = frame(model, gains, gains.can_bind)
        overrun = model.columns("overrun", [0], cost=_OVERRUN_COST)
        model.add(at.reach[at.kept], overrun, -1)
        # The weights of an error's responses add up to 1, and those of a request's to γ1 / 2.
        whole = np.arange(count) >= h
        mixes = model.rows("mix", np.arange(count), whole, whole)
        model.add(mixes[:h], at.gamma1, -0.5)
        band = self._within(self._width)
        entries = self._band(model, at, band, mixes[:h], rho)
        weights = model.columns("weight", known.key)
        model.add(mixes[known.column], weights, 1)
        model.add_matrix(at.reach[at.kept], weights, known.reach.T)

        try:
            found = model.solve(seconds_left, self._basis, primal=True)
        except Unsolved as unsolved:
            raise Unsolved("stopped") from unsolved  # That a restriction is infeasible proves nothing.
        self._basis, self.prices, self._paid = found.basis, at.prices(found), found.duals[mixes]
        self.value_kw = float(found.x[at.gamma1] - _OVERRUN_COST * found.x[overrun[0]])
        if found.x[overrun[0]] > 1e-8:
            return None
        mixed = known.mix(found.x[weights])
        mixed[:, :h][band] += found.x[entries]
        gamma1 = float(np.clip(found.x[at.gamma1], 0, gains.rows.deepest_kw))
        return gains.policy(rho, gamma1, found.x[at.centre], mixed[:, :h], mixed[:, h:])

    def offer(self, power: Array) -> bool:
        """Take those of these responses, one for each column, that may help. Say if any may."""
        return self._responses.renew(power, self.prices.sum(axis=0), self._paid)

    def widen(self) -> None:
        """Widen the band around the ramps that have a price."""
        n, wider = self._gains.rows.steps, self._width.copy()
        for step in np.flatnonzero(self.prices[:, 3 * n :].any(axis=0)):
            width = min(n, self._width[step : step + 2].min() * 3 // 2 + 1)
            near = wider[max(0, step - width) : step + 2 + width]
            near[:] = np.maximum(near, width)
        if self._within(wider).sum() <= _MAX_BAND:
            self._width = wider

    def _within(self, width: Index) -> Mask:
        gains = self._gains
        return np.asarray(gains.sees_request & (np.abs(gains.asked - gains.free[:, None]) <= width[gains.free, None]))

    def _band(self, model: KeyedModel, at: Frame, band: Mask, mixes: Index, rho: float) -> Index:
        """The share of each request that no response takes, and the gains that meet it."""
        gains, (n, h) = self._gains, (self._gains.rows.steps, band.shape[1])
        share, entries = model.columns("share", np.arange(h)), model.columns("band", np.flatnonzero(band), -np.inf)
        model.add(mixes, share, 1)

        # The room moves by at most the sum of what each step's power can do to it.
        heated = np.union1d(gains.asked, gains.free[band.any(axis=1)])
        swing, swings = model.columns("swing", heated), model.rows("swings", heated, -np.inf)
        model.add(swings, swing, -1)
        rooms, limited = np.flatnonzero(at.kept[:n]), at.kept[2 * n + heated]
        model.add_matrix(at.reach[rooms], swing, np.abs(gains.rows.by_res[rooms][:, heated]))
        model.add(at.reach[2 * n + heated[limited]], swing[limited], 1)
        reach, local = at.reach.copy(), at.kept.copy()
        local[:n], local[2 * n + heated], reach[2 * n + heated] = False, True, swings

        keys = np.flatnonzero(local)
        by_res, by_request = sparse.csr_array(gains.by_res[keys]), gains.rows.by_request[keys]
        owner, asked = np.nonzero((abs(by_res) @ band > 0) | (by_request != 0))
        terms = worst_case(model, "request", keys[owner] * h + asked, reach[keys[owner]], rho)
        model.add(terms, share[asked], by_request[owner, asked])
        place = np.zeros(band.shape, dtype=np.intp)
        place[band] = entries
        moved = sparse.coo_array(by_res[owner])
        gain = moved.col, asked[moved.row]
        model.add(terms[moved.row[band[gain]]], place[gain][band[gain]], moved.data[band[gain]])
        return entries
