"""Linear and quadratic programs over a building's trajectory, put together from named blocks."""

from typing import Any

import numpy as np
from scipy import sparse

from edged.base import KW, Array
from edged.control.building import Dynamics
from edged.control.solving.solvers import Program, Solver, SolverError


class SparseModel:
    def __init__(self) -> None:
        self._columns: dict[str, slice] = {}
        self._variables: list[Array] = []
        self._entries: list[tuple[Any, Any, Any]] = []
        self._limits: list[Array] = []
        self._squares: list[tuple[dict[str, Any], Any, Any]] = []
        self._width = self._height = 0

    def variables(self, name: str, count: int, low: Any = 0.0, high: Any = np.inf, cost: Any = 0.0) -> None:
        self._columns[name] = slice(self._width, self._width + count)
        self._variables.append(np.array([np.broadcast_to(part, count) for part in (cost, low, high)], dtype=float))
        self._width += count

    def rows(self, terms: dict[str, Any], low: Any = -np.inf, high: Any = np.inf) -> None:
        """`low ≤ Σ matrix · variables ≤ high`."""
        count = next(iter(terms.values())).shape[0]
        self._entries += self._placed(terms, self._height)
        self._limits.append(np.array([np.broadcast_to(part, count) for part in (low, high)], dtype=float))
        self._height += count

    def squares(self, terms: dict[str, Any], weight: Any, target: Any = 0.0) -> None:
        """Add `Σ weight (matrix · variables − target)²` to the cost."""
        self._squares.append((terms, weight, target))

    def heated(self, dynamics: Dynamics, steps: int, sources: dict[str, Any], name: str = "states") -> Any:
        """Add the states that `Σ matrix · variables` (kW of heat) drives. Gives the matrix to the room's rise."""
        n = len(dynamics.A)
        self.variables(name, steps * n, low=-np.inf)
        evolve = sparse.eye_array(steps * n) - _along_diagonal(dynamics.A, steps, below=1)
        drive = _along_diagonal(-KW * dynamics.B[:, None], steps)
        drives = {source: drive if matrix is None else drive @ matrix for source, matrix in sources.items()}
        self.rows({name: evolve} | drives, 0, 0)
        return _along_diagonal(dynamics.C[None, :], steps)

    def solve(self, solver: Solver, seconds: float) -> dict[str, Array] | None:
        """The value of each block of variables, or None if there is no feasible point."""
        cost, low, high = np.hstack(self._variables)
        hessian = None
        for terms, weight, target in self._squares:
            count = next(iter(terms.values())).shape[0]
            matrix = self._matrix(self._placed(terms, 0), count)
            weighted = matrix.T @ sparse.diags_array(2 * np.broadcast_to(weight, count).astype(float))
            hessian = weighted @ matrix if hessian is None else hessian + weighted @ matrix
            cost = cost - weighted @ np.broadcast_to(target, count)
        row_low, row_high = np.hstack(self._limits)
        rows = self._matrix(self._entries, self._height)
        if not np.isfinite(cost).all() or np.isnan(np.concatenate([low, high, row_low, row_high])).any():
            raise SolverError("a value that is not a number was kept from the solver")
        found = solver.solve(Program(cost, rows, row_low, row_high, low, high, hessian), seconds)
        if found.status == "stopped":
            raise SolverError(f"{solver.name} stopped without an answer")
        if found.status == "infeasible":
            return None
        x = np.clip(found.x, low, high)
        return {name: x[columns] for name, columns in self._columns.items()}

    def _placed(self, terms: dict[str, Any], top: int) -> list[tuple[Any, Any, Any]]:
        blocks = {name: sparse.coo_array(matrix) for name, matrix in terms.items()}
        return [(block.data, block.row + top, block.col + self._columns[name].start) for name, block in blocks.items()]

    def _matrix(self, entries: list[tuple[Any, Any, Any]], height: int) -> Any:
        data, row, column = (np.concatenate(part) for part in zip(*entries, strict=True))
        return sparse.csr_array((data, (row, column)), shape=(height, self._width))


def _along_diagonal(block: Array, count: int, below: int = 0) -> Any:
    """`kron(eye(count, k=-below), block)`, several times faster."""
    (m, n), (row, column), at = block.shape, np.nonzero(block), np.arange(count - below)[:, None]
    places = (((at + below) * m + row).ravel(), (at * n + column).ravel())
    return sparse.coo_array((np.tile(block[row, column], len(at)), places), shape=(count * m, count * n))


def differences(steps: int) -> Any:
    return sparse.eye_array(steps - 1, steps, k=1) - sparse.eye_array(steps - 1, steps)
