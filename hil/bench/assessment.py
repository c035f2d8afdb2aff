"""The flexibility engine: against the Pyomo baseline, over longer horizons, and with a fixed P."""

import statistics
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from edged.base.clock import deadline
from edged.control.flexibility.case import Assessment, Box, Case
from edged.control.flexibility.feedback import build_library
from edged.control.flexibility.search import assess
from edged.control.solving import OpenSolver
from hil.bench.cases import built, winter_day_case
from hil.bench.timing import on_gurobi, peak_mib, timed

_DEADLINE_S = 60
_QUICK_S = 2


def against_baseline(cases: Sequence[Case], baseline_cases: int) -> dict[str, Any]:
    """The engine runs on every case, verifier included. The slow baseline runs on an even sample of them."""
    from hil.bench import theorem1

    runs = [timed(partial(assess, case, OpenSolver()), repeats=3) for case in cases]
    sample = np.unique(np.linspace(0, len(cases) - 1, min(baseline_cases, len(cases))).round().astype(int))
    baseline_s = [timed(lambda i=i: theorem1.solve(theorem1.build(cases[i], rho=1)))[0] for i in sample]  # type: ignore[misc]
    engine_s = [seconds for seconds, _ in runs]
    return {
        "cases": len(cases),
        "certified": sum(answer.status in ("optimal", "infeasible") for _, answer in runs),
        "baseline_cases": len(sample),
        "engine_median_s": statistics.median(engine_s),
        "engine_slowest_s": max(engine_s),
        "baseline_median_s": statistics.median(baseline_s),
        "speedup": statistics.median(baseline_s) / statistics.median(engine_s),
    } | on_gurobi([partial(assess, case) for case in cases], engine_s, repeats=3)


def at_horizon(steps: int, hard: bool) -> dict[str, Any]:
    document = winter_day_case(9, steps)
    if hard:  # PV in every step, and a ramp limit that only K can get around.
        document |= {"res_available_w": [800.0] * steps, "ramp_max_w": 250, "window": {"start": 2, "steps": 20}}
    assess(built(winter_day_case(9, 4)), OpenSolver())
    case = built(document)

    def run() -> Assessment:
        return assess(case, OpenSolver(), deadline(_DEADLINE_S))

    seconds, answer = timed(run)
    if seconds < _QUICK_S:
        seconds, answer = timed(run, repeats=5)
    return {"seconds": seconds, "peak_mib": peak_mib(), "status": answer.status, "gap_w": answer.gap_w}


def fixed_feedback_loss(cases: Sequence[Case]) -> dict[str, Any]:
    """Of the certified objective, the share that is given up with `K = 0` and no `P`, or the best stored one."""
    totals = {time: np.zeros(4) for time in ("day", "night")}
    for case in cases:
        if isinstance(case.errors, Box) and case.errors.bound.any():
            bound = case.errors.bound.max(axis=0)
            stored = build_library(case.dynamics, bound, case.power_max_w, case.steps, OpenSolver())
            options: list[dict[str, Any]] = [{}, {"stored": stored, "quick": True}, {"quick": True}]
            objectives = [assess(case, OpenSolver(), **option).objective_w for option in options]
            totals["day" if case.res_available_w.any() else "night"] += [1, *objectives]
    return {
        time: {"cases": int(count), "stored_p_loss": 1 - stored_w / best_w, "no_p_loss": 1 - plain_w / best_w}
        for time, (count, best_w, stored_w, plain_w) in totals.items()
        if best_w > 0
    }
