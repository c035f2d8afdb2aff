"""An upper bound on γ1 at a fixed ρ, from a few of the rows and a few of the requests and errors.

Each row faces only requests and errors that are constant between its cuts. It then feels the gains only
through their running sums at those cuts, and these sums are the unknowns. Any policy gives a feasible
point, whatever the rows and the cuts. With every row and every cut, it is Theorem 1.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from edged.base import KW, Array, Index, Mask
from edged.control.flexibility.gains import Gains
from edged.control.flexibility.long_horizon.reach import Prices, frame, worst_case
from edged.control.solving import SecondsLeft
from edged.control.solving.keyed_model import Basis, KeyedModel

_MAX_TERMS = 12_000  # A finer relaxation would take as long as the whole program.


class _Pieces(NamedTuple):
    """Stretches between cuts, in order. `fixed` is how far each moves its row when there are no gains."""

    key: Index
    row: Index
    fixed: Array
    by_sum: sparse.coo_array
    sum_keys: Index


class Relaxation:
    def __init__(self, gains: Gains) -> None:
        self._gains, self._basis, self._detail, self._allowed = gains, Basis(), 0, 0
        self._step = np.append(gains.asked, gains.errors.step)
        self._kept: Mask = np.zeros_like(gains.can_bind)
        self._binding = self._kept.copy()
        self._pieces: list[_Pieces] = []
        self.prices: Prices = np.zeros((2, len(self._kept)))

    def keep(self, rows: Mask) -> None:
        """From now on, these rows and those that have had a price here."""
        gains = self._gains
        self._kept = rows | self._binding
        self._kept[gains.rows.steps + gains.free] |= gains.by_res[self._kept].any(axis=0)
        # More rows must not make a fine relaxation much larger all at once.
        while self._detail and self.terms > self._allowed:
            self._detail -= 1
        self._pieces = []

    def refine(self) -> None:
        self._detail = min(self._detail + 1, self._gains.rows.steps.bit_length() + 4)
        self._allowed = min(_MAX_TERMS, max(self._allowed, 2 * self.terms))
        self.keep(self._kept)

    @property
    def terms(self) -> int:
        """About how large the program is."""
        return int(self._cuts()[self._kept][:, self._step[np.concatenate(self._groups())]].sum())

    def bound_w(self, rho: float, seconds_left: SecondsLeft) -> float:
        if not self._kept.any():
            return self._gains.rows.deepest_kw * KW
        model = KeyedModel()
        at = frame(model, self._gains, self._kept)
        self._pieces = self._pieces or [self._between(columns) for columns in self._groups()]
        for number, pieces in enumerate(self._pieces):
            name, reach = f"pieces {number}", at.reach[pieces.row]
            if number:
                terms = worst_case(model, name, pieces.key, reach, 1, pieces.fixed)
            else:
                terms = worst_case(model, name, pieces.key, reach, rho)
                model.add(terms, at.gamma1, pieces.fixed / 2)
            model.add_matrix(terms, model.columns(f"{name} sums", pieces.sum_keys, -np.inf), pieces.by_sum)
        found = model.solve(seconds_left, self._basis)
        self._basis, self.prices = found.basis, at.prices(found)
        self._binding |= self.prices.any(axis=0)
        return max(0.0, float(found.x[at.gamma1])) * KW

    def _groups(self) -> list[Index]:
        """The request's columns, and then those of each path of errors. Only the room feels errors by itself."""
        h, count = len(self._gains.asked), len(self._step)
        if count == h or not self._kept[: self._gains.rows.steps].any():
            return [np.arange(h)]
        return np.split(np.arange(count), [h, *np.flatnonzero(np.diff(self._step[h:]) <= 0) + h + 1])

    def _cuts(self) -> Mask:
        """For each row, the steps at which a request or an error may change: most finely, near its own."""
        n, kept, step = self._gains.rows.steps, self._kept, np.arange(self._gains.rows.steps)
        cuts = np.zeros((len(kept), n), dtype=bool)
        if self._detail and kept[:n].any():
            lags = np.concatenate([[-1, 0], 2 ** np.arange(self._detail - 1)])
            cuts[:, np.clip(np.flatnonzero(self._binding[:n])[:, None] - lags, 0, n - 1)] = True
            cuts[:, :: max(1, n >> self._detail)] = True
        ramps = (np.abs(step - step[1:, None]) <= 2 * 1.5**self._detail) & kept[3 * n :, None]
        for first in (n, n + 1, 2 * n, 2 * n + 1, 3 * n):  # A ramp's cuts count only if its steps have them too.
            cuts[first : first + n - 1] |= ramps
        return cuts

    def _between(self, columns: Index) -> _Pieces:
        gains, count = self._gains, len(columns)
        starts = self._cuts()[self._kept][:, self._step[columns]]
        starts[:, 0] = True
        owner, start = np.nonzero(starts)
        row, stop = np.flatnonzero(self._kept)[owner], np.append(start[1:], 0)
        stop[stop == 0] = count
        fixed = np.add.reduceat(gains.effect[self._kept][:, columns].ravel(), owner * count + start)

        # A step's running sum is zero at first, and stays put after the last column that the step sees.
        moved = sparse.coo_array(sparse.csr_array(gains.by_res)[row])
        seen = (gains.blind[columns] <= np.arange(len(gains.free))[:, None]).sum(axis=1)
        ends = np.minimum([start[moved.row], stop[moved.row]], seen[moved.col])
        side, entry = np.nonzero((ends > 0) & (ends[0] < ends[1]))
        keys, which = np.unique(moved.col[entry] * (count + 1) + ends[side, entry], return_inverse=True)
        entries = moved.data[entry] * (2 * side - 1), (moved.row[entry], which)
        return _Pieces(row * count + start, row, fixed, sparse.coo_array(entries, (len(row), len(keys))), keys)
