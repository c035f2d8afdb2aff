"""Ways for the RES to respond to one step's request or error: candidates for a column of `Ks` or `Pe`."""

import numpy as np
from scipy import sparse

from edged.base import Array, Index
from edged.control.flexibility.gains import Gains

_PULSES = (3, 12, 48)  # Lengths in steps. These first responses are often enough.
_IDLE_ROUNDS = 6
_CLOSE = 1e-8


class Responses:
    """Each has a key of its own, the column that it answers, and its reach in the rows that can bind."""

    def __init__(self, gains: Gains) -> None:
        self._gains, n = gains, gains.rows.steps
        self.key, self.column, self._idle = np.arange(0), np.arange(0), np.arange(0)
        self.reach = sparse.csr_array((0, gains.can_bind.sum()))
        self._power, self._count = np.zeros((0, len(gains.free))), 0

        errors = np.arange(len(gains.asked), len(gains.blind))
        self._add(errors, np.zeros((len(errors), len(gains.free))))
        since = np.arange(len(gains.free)) - gains.blind[errors, None]
        for length in _PULSES:
            # An even pulse, of the height that leaves the least in the room once it is over.
            pulse = (since >= 0) & (since < length)
            after = np.arange(n) >= (pulse * gains.free).max(axis=1, initial=0)[:, None]
            heat = pulse @ gains.by_res[:n].T * after
            size, against = (heat**2).sum(axis=1), -(heat * gains.effect[:n, errors].T).sum(axis=1)
            live = size > 1e-12
            self._add(errors[live], pulse[live] * (against[live] / size[live])[:, None])

    def mix(self, weights: Array) -> Array:
        """The gains that these weights make, by step and column."""
        mixed = np.zeros((len(self._gains.blind), len(self._gains.free)))
        np.add.at(mixed, self.column, weights[:, None] * self._power)
        return mixed.T

    def renew(self, power: Array, prices: Array, paid: Array) -> bool:
        """Of one response for each column, add those that cost less than is `paid` now. Say if any did."""
        dear = self.reach @ prices[self._gains.can_bind] > paid[self.column] + _CLOSE
        self._idle = np.where(dear, self._idle + 1, 0)
        stay = (self._idle < _IDLE_ROUNDS) | ~self._power.any(axis=1)
        self.key, self.column, self._idle = self.key[stay], self.column[stay], self._idle[stay]
        self._power, self.reach = self._power[stay], self.reach[stay]
        columns = np.arange(len(power))
        cheaper = self._reach(columns, power) @ prices < paid - _CLOSE
        self._add(columns[cheaper], power[cheaper])
        return bool(cheaper.any())

    def _reach(self, columns: Index, power: Array) -> Array:
        return np.asarray(np.abs(power @ self._gains.by_res.T + self._gains.effect[:, columns].T))

    def _add(self, columns: Index, power: Array) -> None:
        reach = self._reach(columns, power)[:, self._gains.can_bind]
        self.reach = sparse.vstack([self.reach, sparse.csr_array(np.where(reach > 1e-10, reach, 0))], format="csr")
        self.key = np.append(self.key, self._count + np.arange(len(columns)))
        self.column, self._idle = np.append(self.column, columns), np.append(self._idle, 0 * columns)
        self._power = np.concatenate([self._power, power])
        self._count += len(columns)
