"""One small interface over Gurobi and the open solvers (HiGHS for LPs and MILPs, PIQP and Clarabel for QPs)."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, Protocol

import numpy as np
from scipy import sparse

from edged.base import Array, Mask

SolverName = Literal["auto", "gurobi", "highs"]
Failure = Literal["infeasible", "stopped"]
SecondsLeft = Callable[[], float]  # A deadline, for code that has no clock.

_TRIAL_LICENCE_VARIABLES = 2000
_PIQP_ITERATIONS = 80


def no_deadline() -> float:
    return math.inf


class SolverError(RuntimeError):
    """A solver ended without an answer that can be used."""


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise `cost·x + x·hessian·x / 2` with `row_low ≤ rows x ≤ row_high` and `low ≤ x ≤ high`."""

    cost: Array
    rows: Any  # A dense array or a SciPy sparse one.
    row_low: Array
    row_high: Array
    low: Array
    high: Array
    hessian: Any = None
    whole: Mask | None = None  # Variables that take whole numbers, in a program with no hessian.


@dataclass(frozen=True, eq=False)
class Solution:
    status: Literal["optimal", "infeasible", "stopped"]
    x: Array
    basis: Any = None  # Warm-starts a later program of the same shape.


_INFEASIBLE = Solution("infeasible", np.empty(0))
_STOPPED = Solution("stopped", np.empty(0))


class Solver(Protocol):
    @property
    def name(self) -> str: ...

    def solve(self, program: Program, seconds: float = math.inf, basis: Any = None) -> Solution:
        """Solve a bounded program. `stopped` means out of time, or numerical trouble."""


class OpenSolver:
    name = "highs"

    def solve(self, program: Program, seconds: float = math.inf, basis: Any = None) -> Solution:
        if seconds <= 0:
            return _STOPPED
        if program.hessian is not None:
            return _piqp(program) or _clarabel(program, seconds)
        if basis is not None:
            warm = _highs(program, seconds, basis)
            if warm.status == "optimal":
                return warm
        return _highs(program, seconds, None)


def highs_with(program: Program) -> Any:
    import highspy  # The daemon itself seldom needs it.

    rows, highs = sparse.csr_array(program.rows), highspy.Highs()
    m, n = rows.shape
    whole = np.zeros(n, dtype=np.int32) if program.whole is None else program.whole.astype(np.int32)
    highs.setOptionValue("output_flag", False)
    highs.passModel(
        n, m, rows.nnz, int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize), 0.0,
        program.cost, program.low, program.high, program.row_low, program.row_high,
        rows.indptr, rows.indices, rows.data, whole,
    )  # fmt: skip
    return highs


def run_highs(highs: Any, seconds: float) -> Failure | None:
    import highspy

    if seconds <= 0:
        return "stopped"
    highs.setOptionValue("time_limit", highs.getRunTime() + seconds)  # Its clock runs on between solves.
    highs.run()
    status, codes = highs.getModelStatus(), highspy.HighsModelStatus
    if status in (codes.kInfeasible, codes.kUnboundedOrInfeasible):  # No program here is unbounded.
        return "infeasible"
    return None if status == codes.kOptimal else "stopped"


def _highs(program: Program, seconds: float, basis: Any) -> Solution:
    highs = highs_with(program)
    highs.setOptionValue("presolve", "off" if len(program.cost) < 150 else "on")  # On a tiny LP it costs more.
    if basis is not None:
        highs.setBasis(basis)
    failure = run_highs(highs, seconds)
    if failure == "stopped" and highs.getRunTime() < seconds:  # The simplex can lose its way in an infeasible program.
        seconds, highs = seconds - highs.getRunTime(), highs_with(program)
        highs.setOptionValue("solver", "ipm")
        failure = run_highs(highs, seconds)
    if failure:
        return Solution(failure, np.empty(0))
    return Solution("optimal", np.array(highs.getSolution().col_value), highs.getBasis())


def _sides(rows: Any, low: Array, high: Array) -> tuple[Any, Array, int]:
    """Two-sided rows as `matrix x = limit` (first, and counted) and then `matrix x ≤ limit`."""
    rows = sparse.csr_array(rows)
    equal = low == high
    above, below = np.isfinite(high) & ~equal, np.isfinite(low) & ~equal
    matrix = sparse.vstack([rows[equal], rows[above], -rows[below]], format="csc")
    return matrix, np.concatenate([high[equal], high[above], -low[below]]), int(equal.sum())


def _piqp(program: Program) -> Solution | None:
    """It takes a third of Clarabel's time, but stalls on about one plan in a few hundred."""
    import piqp

    rows, low, high = sparse.csr_array(program.rows), program.row_low, program.row_high
    equal, solver = low == high, piqp.SparseSolver()
    sided = ~equal & (np.isfinite(low) | np.isfinite(high))
    solver.settings.max_iter, solver.settings.preconditioner_scale_cost = _PIQP_ITERATIONS, True
    solver.settings.preconditioner_iter, solver.settings.eps_duality_gap_rel = 3, 1e-8
    # Given unsorted indices, PIQP solves another problem without a word. `triu` sorts them, and so does `csc_matrix`.
    solver.setup(
        sparse.triu(sparse.coo_matrix(program.hessian), format="csc"), program.cost,
        sparse.csc_matrix(rows[equal]), low[equal], sparse.csc_matrix(rows[sided]), low[sided], high[sided],
        program.low, program.high,
    )  # fmt: skip
    if solver.solve() != piqp.PIQP_SOLVED:
        return None
    return Solution("optimal", np.clip(solver.result.x, program.low, program.high))


def _clarabel(program: Program, seconds: float) -> Solution:
    import clarabel

    matrix, limit, equalities = _sides(
        sparse.vstack([sparse.csr_array(program.rows), sparse.eye_array(len(program.cost))]),
        np.concatenate([program.row_low, program.low]),
        np.concatenate([program.row_high, program.high]),
    )
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.time_limit = False, seconds
    cones = [clarabel.ZeroConeT(equalities), clarabel.NonnegativeConeT(len(limit) - equalities)]
    hessian = sparse.triu(program.hessian, format="csc")
    result = clarabel.DefaultSolver(hessian, program.cost, matrix, limit, cones, settings).solve()
    if str(result.status) in ("Solved", "AlmostSolved"):
        return Solution("optimal", np.clip(result.x, program.low, program.high))
    return _INFEASIBLE if str(result.status) == "PrimalInfeasible" else _STOPPED


class GurobiSolver:
    """Gurobi, with the open solvers behind it. `notify` hears of the first refusal only."""

    def __init__(self, notify: Callable[[str], None]) -> None:
        self._notify = notify
        self._env: Any = None
        self._usable = True
        self.solves = self.refusals = 0

    @property
    def name(self) -> str:
        return "gurobi" if self._usable else OpenSolver.name

    def solve(self, program: Program, seconds: float = math.inf, basis: Any = None) -> Solution:
        if self._usable and seconds > 0:
            try:
                import gurobipy
            except ImportError:
                self._refused("gurobipy is not installed", for_good=True)
            else:
                try:
                    return self._solve(gurobipy, program, seconds)
                except gurobipy.GurobiError as error:
                    self._refused(str(error), error.errno != gurobipy.GRB.Error.SIZE_LIMIT_EXCEEDED)
        return OpenSolver().solve(program, seconds, basis)

    def _refused(self, why: str, for_good: bool) -> None:
        if not self.refusals:
            self._notify(f"Gurobi refused ({why}); going on with the open solvers")
        self.refusals += 1
        self._usable = not for_good

    def _solve(self, gurobipy: Any, program: Program, seconds: float) -> Solution:
        if self._env is None:
            options = {"OutputFlag": 0, "Threads": 1, "FeasibilityTol": 1e-8, "DualReductions": 0}
            self._env = gurobipy.Env(params=options)
        with gurobipy.Model(env=self._env) as model:
            model.Params.TimeLimit = min(seconds, gurobipy.GRB.INFINITY)
            kinds = "C" if program.whole is None else np.where(program.whole, "I", "C")
            x = model.addMVar(len(program.cost), lb=program.low, ub=program.high, vtype=kinds)
            matrix, limit, equalities = _sides(program.rows, program.row_low, program.row_high)
            sense = np.where(np.arange(len(limit)) < equalities, "=", "<")
            model.addMConstr(sparse.csr_matrix(matrix), x, sense, limit)
            half = None if program.hessian is None else sparse.csr_matrix(program.hessian / 2)
            model.setMObjective(half, program.cost, 0.0)
            model.optimize()
            self.solves += 1
            if model.Status == gurobipy.GRB.OPTIMAL:
                return Solution("optimal", np.array(x.X))
            return _INFEASIBLE if model.Status == gurobipy.GRB.INFEASIBLE else _STOPPED


def choose_solver(name: SolverName, notify: Callable[[str], None] = lambda _: None) -> Solver:
    """`auto` means Gurobi only under a licence with no size limit."""
    if name == "auto":
        probe, n = GurobiSolver(lambda _: None), _TRIAL_LICENCE_VARIABLES + 1
        probe.solve(Program(np.ones(n), np.ones((1, n)), np.zeros(1), np.ones(1), np.zeros(n), np.ones(n)))
        name = "highs" if probe.refusals else "gurobi"
    return GurobiSolver(notify) if name == "gurobi" else OpenSolver()
