"""Theorem 1 as the paper writes it, in Pyomo: the reference in tests, and the benchmark's baseline.

It shares no code with the engine. Two slips of the paper are put right: the limits `g` are subtracted,
as in the proof, and `P` is strictly lower *block* triangular. Powers are in kW.
"""

from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import SolutionStatus

from edged.base import KW, Array
from edged.control.flexibility.case import Box, Case


def _lifted(case: Case) -> tuple[Array, Array, Array]:
    """Equation (2), for the room: `F_x x0`, `F_u` (which is also `F_w`) and `F_d`."""
    (n, p), d = case.forecast.shape, case.dynamics
    seen = [d.C @ np.linalg.matrix_power(d.A, lag) for lag in range(n + 1)]
    F_u, F_d = np.zeros((n, n)), np.zeros((n, n * p))
    for t in range(n):
        for k in range(t + 1):
            F_u[t, k], F_d[t, k * p : (k + 1) * p] = seen[t - k] @ d.B * KW, seen[t - k] @ d.D
    return np.array(seen[1:]) @ case.state, F_u, F_d


def _limits(case: Case) -> tuple[Array, Array, Array, Array]:
    """Equation (10) as rows `L_u u + L_w w + L_d d ≤ g`: the room's, the RES's, and the mixed ones."""
    n, (free, F_u, F_d) = case.steps, _lifted(case)
    same = np.eye(n)
    ramp = np.diff(same, axis=0) if np.isfinite(case.ramp_max_w) else same[:0]
    mixed = np.vstack([same, ramp, -ramp])
    L_u, L_w = np.vstack([F_u, -F_u, same, -same, mixed]), np.vstack([F_u, -F_u, 0 * same, 0 * same, mixed])
    L_d = np.vstack([F_d, -F_d, np.zeros((len(L_u) - 2 * n, F_d.shape[1]))])
    powers = [case.res_available_w, np.zeros(n), np.full(n, case.power_max_w), np.full(2 * len(ramp), case.ramp_max_w)]
    return L_u, L_w, L_d, np.concatenate([case.high_c - free, free - case.low_c, np.concatenate(powers) / KW])


def _dot(coefficients: Array, terms: Any) -> Any:
    return pyo.quicksum(float(coefficients[j]) * terms(int(j)) for j in np.flatnonzero(coefficients))


def build(case: Case, rho: float | None = None) -> Any:
    """With `rho`, γ2 = ρ γ1, and requests are measured in units of γ1. That makes the model linear."""
    (n, p), start, h = case.forecast.shape, case.window.start, case.window.stop - case.window.start
    L_u, L_w, L_d, g = _limits(case)
    baseline = case.baseline_w / KW
    nominal, M = L_w @ baseline + L_d @ case.forecast.ravel(), np.eye(n)[:, case.window]

    m = pyo.ConcreteModel()
    m.gamma1 = pyo.Var(bounds=(0, case.power_max_w / KW if case.upward else baseline[case.window].min()))
    m.gamma2 = pyo.Var(bounds=(0, case.power_max_w / KW))
    m.v = pyo.Var(range(n))
    m.K = pyo.Var([(t, k) for t in range(n) for k in range(h) if start + k <= t or not case.causal])
    m.P = pyo.Var([(t, k) for t in range(n) for k in range(t * p)])
    m.objective = pyo.Objective(expr=m.gamma1 + case.alpha * m.gamma2, sense=pyo.maximize)
    m.holds = pyo.ConstraintList()
    m.holds.add(m.gamma2 <= m.gamma1 if rho is None else m.gamma2 == rho * m.gamma1)

    # Equations (5) and (6): the two uncertainty sets.
    same = np.eye(h)
    H_w = np.vstack([case.sign * same, -case.sign * same, np.diff(same, axis=0), -np.diff(same, axis=0)])
    depth, ramp, unit = (m.gamma1, m.gamma2, 1.0) if rho is None else (1.0, rho, m.gamma1)
    g_w = [depth] * h + [0.0] * h + [ramp] * (2 * h - 2)
    if isinstance(case.errors, Box):
        H_d, g_d = np.vstack([np.eye(n * p), -np.eye(n * p)]), np.tile(case.errors.bound.ravel(), 2)
    else:
        H_d, g_d = case.errors.H, case.errors.g

    # Equation (13). The paper's duals y, μ and η are all `y1` and `y2` here, by row.
    m.y1 = pyo.Var(range(len(g)), range(len(H_w)), within=pyo.NonNegativeReals)
    m.y2 = pyo.Var(range(len(g)), range(len(H_d)), within=pyo.NonNegativeReals)

    def add_row(i: int) -> None:
        worst_request = pyo.quicksum(g_w[j] * m.y1[i, j] for j in range(len(H_w)))  # Bilinear.
        worst_error = _dot(g_d, lambda j: m.y2[i, j])
        m.holds.add(_dot(L_u[i], lambda t: m.v[t]) + float(nominal[i] - g[i]) + worst_request + worst_error <= 0)
        for gain, fixed, H, y in (
            (m.K, [float(a) * unit for a in L_w[i] @ M], H_w, m.y1),
            (m.P, L_d[i].tolist(), H_d, m.y2),
        ):
            used = np.flatnonzero(L_u[i]).tolist()
            for k, direct in enumerate(fixed):
                through_policy = pyo.quicksum(float(L_u[i, t]) * gain[t, k] for t in used if (t, k) in gain)
                m.holds.add(through_policy + direct == _dot(H[:, k], lambda j, y=y: y[i, j]))

    for i in range(len(g)):
        add_row(i)
    return m


def solve(model: Any, solver: str = "highs", **options: Any) -> float | None:
    """The objective in W, or None if it is infeasible. The bilinear form needs a global solver."""
    result = SolverFactory(solver).solve(
        model, load_solutions=False, raise_exception_on_nonoptimal_result=False, solver_options=options
    )
    if result.solution_status == SolutionStatus.optimal:
        return float(result.incumbent_objective) * KW
    if "nfeasible" not in result.termination_condition.name:
        raise RuntimeError(f"{solver} ended with {result.termination_condition.name}")
    return None
