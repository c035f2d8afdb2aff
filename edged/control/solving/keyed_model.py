"""Linear programs that change from one solve to the next, with their duals, in HiGHS.

Each row and column has a key, so a program can start from the basis of one with another shape.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from edged.base import Array, Index
from edged.control.solving.solvers import Failure, Program, SecondsLeft, highs_with, run_highs

Basis = dict[str, tuple[Index, Index]]  # For each block, its keys and the status of each.

_AT_LOW, _BASIC, _AT_HIGH, _AT_ZERO = range(4)  # As HiGHS numbers them.
_PRIMAL_SIMPLEX = 4


class Unsolved(Exception):
    """A program has no optimum, or there was no time to find it."""

    def __init__(self, why: Failure) -> None:
        super().__init__(why)
        self.why = why


@dataclass(frozen=True, eq=False)
class Optimum:
    x: Array
    duals: Array  # By how much the cost rises with each row's limit.
    basis: Basis


class _Axis:
    """The rows or the columns, in named blocks."""

    def __init__(self) -> None:
        self.blocks: dict[str, tuple[Index, Index]] = {}
        self.values: list[Array] = []
        self.size = 0

    def add(self, name: str, keys: Any, *values: Any) -> Index:
        places = self.size + np.arange(len(keys))
        self.blocks[name] = np.asarray(keys), places
        self.values.append(np.array([np.broadcast_to(value, len(keys)) for value in values], dtype=float))
        self.size += len(keys)
        return places

    def statuses(self, basis: Basis, otherwise: Index) -> Index:
        for name in self.blocks.keys() & basis.keys():
            (keys, places), (known, status) = self.blocks[name], basis[name]
            _, here, there = np.intersect1d(keys, known, assume_unique=True, return_indices=True)
            otherwise[places[here]] = status[there]
        return otherwise

    def basis(self, statuses: list[Any]) -> Basis:
        codes = np.array([status.value for status in statuses], dtype=np.intp)
        return {name: (keys, codes[places]) for name, (keys, places) in self.blocks.items()}


class KeyedModel:
    """No two blocks share a name, and no two members of a block a key."""

    def __init__(self) -> None:
        self._columns, self._rows = _Axis(), _Axis()
        self._entries: list[list[Any]] = []

    def columns(self, name: str, keys: Any, low: Any = 0.0, high: Any = np.inf, cost: Any = 0.0) -> Index:
        return self._columns.add(name, keys, cost, low, high)

    def rows(self, name: str, keys: Any, low: Any = 0.0, high: Any = 0.0) -> Index:
        return self._rows.add(name, keys, low, high)

    def add(self, rows: Any, columns: Any, values: Any) -> None:
        self._entries.append([part.ravel() for part in np.broadcast_arrays(rows, columns, values)])

    def add_matrix(self, rows: Index, columns: Index, matrix: Any) -> None:
        entries = sparse.coo_array(matrix)
        self.add(rows[entries.row], columns[entries.col], entries.data)

    def solve(self, seconds_left: SecondsLeft, start: Basis, primal: bool = False) -> Optimum:
        """`primal` suits a start that is still feasible, as when only columns have been added."""
        import highspy

        (cost, low, high), (row_low, row_high) = np.hstack(self._columns.values), np.hstack(self._rows.values)
        row, column, value = (np.concatenate(part) for part in zip(*self._entries, strict=True))
        matrix = sparse.csr_array((value, (row, column)), shape=(len(row_low), len(cost)))
        highs = highs_with(Program(cost, matrix, row_low, row_high, low, high))
        if start:
            resting = np.where(np.isfinite(low), _AT_LOW, np.where(np.isfinite(high), _AT_HIGH, _AT_ZERO))
            basis, named = highspy.HighsBasis(), [highspy.HighsBasisStatus(code) for code in range(5)]
            basis.col_status = [named[code] for code in self._columns.statuses(start, resting)]
            basis.row_status = [named[code] for code in self._rows.statuses(start, np.full(len(row_low), _BASIC))]
            basis.alien = True  # It may be singular or incomplete, which HiGHS then mends.
            highs.setBasis(basis)
            if primal:
                highs.setOptionValue("simplex_strategy", _PRIMAL_SIMPLEX)
                highs.setOptionValue("simplex_iteration_limit", len(row_low))  # It has stalled by then.
        failure = run_highs(highs, seconds_left())
        if failure and start and seconds_left() > 0:
            return self.solve(seconds_left, {})  # The failure may be the start's fault.
        if failure:
            raise Unsolved(failure)
        found, basis = highs.getSolution(), highs.getBasis()
        ended = self._columns.basis(basis.col_status) | self._rows.basis(basis.row_status)
        return Optimum(np.array(found.col_value), np.array(found.row_dual), ended)


def optima_of_variants(
    program: Program, variants: list[tuple[Array, int]], seconds_left: SecondsLeft
) -> tuple[Array, Array]:
    """The least cost and the duals, for each cost with that many of the first rows lifted."""
    least, duals = np.zeros(len(variants)), np.zeros((len(variants), len(program.row_low)))
    highs, lifted = highs_with(program), 0
    highs.setOptionValue("presolve", "off")
    every = np.arange(len(program.cost), dtype=np.int32)
    for index, (cost, count) in enumerate(variants):
        highs.changeColsCost(len(every), every, cost)
        for row in range(lifted, count):
            highs.changeRowBounds(row, -np.inf, np.inf)
        for row in range(count, lifted):
            highs.changeRowBounds(row, program.row_low[row], program.row_high[row])
        lifted = count
        if run_highs(highs, seconds_left()):
            raise Unsolved("stopped")
        least[index], duals[index] = highs.getObjectiveValue(), highs.getSolution().row_dual
    return least, duals
