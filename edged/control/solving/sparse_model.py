"""Linear and quadratic programs over a building's trajectory, put together from named blocks."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from edged.base import KW, Array, Index, Mask
from edged.control.building import Dynamics
from edged.control.solving.solvers import Program, Solver, SolverError


@dataclass(frozen=True, eq=False)
class Block:
    """A matrix by its entries. SciPy's checks of each small block would take longer than the solve."""

    height: int
    row: Index
    column: Index
    value: Array

    def __neg__(self) -> "Block":
        return replace(self, value=-self.value)

    def __add__(self, other: "Block") -> "Block":
        row, column = np.append(self.row, other.row), np.append(self.column, other.column)
        return Block(self.height, row, column, np.append(self.value, other.value))

    def __mul__(self, factor: Array | float) -> "Block":
        """By one factor, or by one for each row."""
        return replace(self, value=self.value * np.broadcast_to(factor, self.height)[self.row])

    def later(self) -> "Block":
        """Each row takes what the one before it had."""
        kept = self.row < self.height - 1
        return Block(self.height, self.row[kept] + 1, self.column[kept], self.value[kept])


def dense(matrix: Array) -> Block:
    row, column = np.nonzero(matrix)
    return Block(len(matrix), row, column, matrix[row, column])


def picking(columns: Index) -> Block:
    """A row for each of these variables."""
    return Block(len(columns), np.arange(len(columns)), columns, np.ones(len(columns)))


def identity(count: int) -> Block:
    return picking(np.arange(count))


def diagonal(values: Array) -> Block:
    return replace(identity(len(values)), value=values)


def differences(steps: int) -> Block:
    at = np.arange(steps - 1)
    return Block(steps - 1, np.tile(at, 2), np.append(at + 1, at), np.repeat([1.0, -1.0], steps - 1))


def _along_diagonal(matrices: Array, below: int = 0) -> Block:
    """Each of these matrices, so many places below the diagonal."""
    count, m, n = matrices.shape
    at, row, column = np.nonzero(matrices[below:])
    return Block(count * m, (at + below) * m + row, at * n + column, matrices[at + below, row, column])


_stretched = lru_cache(maxsize=16)(Dynamics.stretched)


def _side_by_side(count: int, *parts: Any) -> Array:
    table = np.empty((len(parts), count))
    for line, part in zip(table, parts, strict=True):
        line[:] = part
    return table


class _Rows:
    """Blocks of rows, one below the other, each row with two numbers."""

    def __init__(self) -> None:
        self.entries: list[tuple[Index, Index, Array]] = []
        self.numbers: list[Array] = []
        self.height = 0

    def add(self, terms: list[tuple[int, Block]], first: Any, second: Any) -> None:
        self.entries += [(block.row + self.height, block.column + left, block.value) for left, block in terms]
        self.numbers.append(_side_by_side(terms[0][1].height, first, second))
        self.height += terms[0][1].height

    def matrix(self, kept: Mask) -> Any:
        """With only these columns."""
        row, column, value = (np.concatenate(part) for part in zip(*self.entries, strict=True))
        at, places = kept[column], np.cumsum(kept) - 1
        return sparse.csr_array((value[at], (row[at], places[column[at]])), shape=(self.height, places[-1] + 1))


class SparseModel:
    def __init__(self) -> None:
        self._columns: dict[str, slice] = {}
        self._variables: list[Array] = []
        self._rows, self._squares, self._width = _Rows(), _Rows(), 0

    def variables(
        self, name: str, count: int, low: Any = 0.0, high: Any = np.inf, cost: Any = 0.0, whole: bool = False
    ) -> None:
        self._columns[name] = slice(self._width, self._width + count)
        self._variables.append(_side_by_side(count, cost, low, high, whole))
        self._width += count

    def rows(self, terms: dict[str, Block], low: Any = -np.inf, high: Any = np.inf) -> None:
        """`low ≤ Σ block · variables ≤ high`."""
        self._rows.add([(self._columns[name].start, block) for name, block in terms.items()], low, high)

    def squares(self, terms: dict[str, Block], weight: Any, target: Any = 0.0) -> None:
        """Add `Σ weight (block · variables − target)²` to the cost."""
        self._squares.add([(self._columns[name].start, block) for name, block in terms.items()], weight, target)

    def heated(self, dynamics: Dynamics, sizes: Index, sources: Iterable[str], name: str = "states") -> Block:
        """Add the states that these variables (kW of heat) drive, through blocks of so many steps.

        Gives the room's rise after each block.
        """
        lengths, which = np.unique(sizes, return_inverse=True)
        held, count = [_stretched(dynamics, size) for size in lengths.tolist()], len(sizes) * len(dynamics.A)
        at = self._width
        A, B = np.array([one.A for one in held])[which], np.array([one.B for one in held])[which]
        self.variables(name, count, low=-np.inf)
        terms = [(self._columns[source].start, _along_diagonal(-KW * B[:, :, None])) for source in sources]
        self._rows.add([(at, identity(count)), (at, _along_diagonal(-A, below=1)), *terms], 0, 0)
        return _along_diagonal(np.tile(dynamics.C, (len(sizes), 1, 1)))

    def solve(self, solver: Solver, seconds: float) -> dict[str, Array] | None:
        """The value of each block of variables, or None if there is no feasible point."""
        variables, x = np.hstack(self._variables), np.zeros(self._width)
        kept = variables[1:3].any(axis=0) | (np.arange(self._width) == 0)  # Others are held at zero, as PV is at night.
        (cost, low, high, whole), (row_low, row_high) = variables[:, kept].copy(), np.hstack(self._rows.numbers)
        hessian = None
        if self._squares.height:
            matrix, (weight, target) = self._squares.matrix(kept), np.hstack(self._squares.numbers)
            weighted = matrix.T.multiply(2 * weight)
            hessian, cost = weighted @ matrix, cost - weighted @ target
        if not np.isfinite(cost).all() or np.isnan(np.concatenate([low, high, row_low, row_high])).any():
            raise SolverError("a value that is not a number was kept from the solver")
        program = Program(
            cost,
            self._rows.matrix(kept),
            row_low,
            row_high,
            low,
            high,
            hessian,
            whole > 0 if whole.any() else None,
        )
        found = solver.solve(program, seconds)
        if found.status == "stopped":
            raise SolverError(f"{solver.name} stopped without an answer")
        if found.status == "infeasible":
            return None
        x[kept] = np.clip(found.x, low, high)
        return {name: x[columns] for name, columns in self._columns.items()}
