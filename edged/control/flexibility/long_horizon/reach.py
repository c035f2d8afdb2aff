"""The parts of a program that the relaxation and the restriction share.

A row holds if its value at the centre, give or take its reach, is within its limits. The reach is how
far requests and errors can move it.
"""

from dataclasses import dataclass

import numpy as np

from edged.base import Array, Index, Mask
from edged.control.flexibility.gains import Gains
from edged.control.solving.keyed_model import KeyedModel, Optimum

Prices = Array  # The kW of γ1 that a unit of each row's upper limit is worth, and of its lower.

_PRICED = 1e-9


@dataclass(frozen=True, eq=False)
class Frame:
    """Where things are in the program. Whatever is added to a row's entry of `reach` counts as its reach."""

    gamma1: int
    centre: Index
    reach: Index
    value: Index
    kept: Mask
    finite: Mask

    def prices(self, found: Optimum) -> Prices:
        reach, value = -found.duals[self.reach], -found.duals[self.value]
        prices = np.array([reach + value, reach - value]) / 2
        return np.where(self.kept & self.finite & (prices > _PRICED), prices, 0)


def frame(model: KeyedModel, gains: Gains, kept: Mask) -> Frame:
    """Maximise γ1, with the `kept` rows."""
    rows, keys = gains.rows, np.flatnonzero(kept)
    gamma1 = int(model.columns("gamma1", [0], high=rows.deepest_kw, cost=-1)[0])
    centre = model.columns("centre", gains.free, high=rows.res_kw[gains.free])
    top, bottom = model.columns("top", keys, -np.inf, rows.high[keys]), model.columns("bottom", keys, rows.low[keys])
    value, reach = np.zeros((2, len(kept)), dtype=np.intp)
    value[keys], reach[keys] = model.rows("value", keys), model.rows("reach", keys, low=-np.inf)
    model.add_matrix(value[keys], centre, gains.by_res[keys])
    model.add(value[keys], gamma1, rows.by_request[keys].sum(axis=1) / 2)
    model.add(value[keys], [top, bottom], -0.5)
    model.add(reach[keys], [top, bottom], [[-0.5], [0.5]])
    return Frame(gamma1, centre, reach, value, kept, np.isfinite([rows.high, rows.low]))


def worst_case(model: KeyedModel, name: str, keys: Index, reach: Index, rho: float, fixed: Array | float = 0) -> Index:
    """Add to `reach` the most of `Σ (fixed + m) s`, over `|s| ≤ 1` and `|Δs| ≤ 2ρ`, by duality.

    Neighbours with the same `reach` are successive terms of one sum. Gives the rows to add `m` to.
    """
    terms = model.rows(name, keys, -fixed, -fixed)
    linked = np.flatnonzero((reach[1:] == reach[:-1]) & (rho < 1))
    for sign in (1, -1):
        depth = model.columns(f"{name} depth {sign}", keys)
        model.add(terms, depth, sign)
        model.add(reach, depth, 1)
        change = model.columns(f"{name} change {sign}", keys[linked])
        model.add([terms[linked], terms[linked + 1]], change, [[sign], [-sign]])
        model.add(reach[linked], change, 2 * rho)
    return terms
