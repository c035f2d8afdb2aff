"""Time and memory."""

import multiprocessing
import statistics
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from edged.control.solving import Program
from edged.control.solving.solvers import GurobiSolver, Solver

Result = TypeVar("Result")


def timed(work: Callable[[], Result], repeats: int = 1) -> tuple[float, Result]:
    """The median seconds, and the last result."""
    seconds = []
    for _ in range(repeats):
        began = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - began)
    return statistics.median(seconds), result


def peak_mib() -> float:
    """This process's own peak. `ru_maxrss` would include that of the process which started it."""
    line = next(line for line in Path("/proc/self/status").read_text().splitlines() if line.startswith("VmHWM"))
    return int(line.split()[1]) / 1024


def growth(name: str, measure: Callable[[int], dict[str, Any]], horizons: Sequence[int]) -> dict[str, dict[str, Any]]:
    """Each horizon in a process of its own, so that the peak memory is its own. The ratios are to the first."""
    rows = {}
    for steps in horizons:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            rows[f"{name}, {steps} steps"] = pool.submit(measure, steps).result()
    first = next(iter(rows.values()))
    for row in rows.values():
        row |= {"time_ratio": row["seconds"] / first["seconds"], "memory_ratio": row["peak_mib"] / first["peak_mib"]}
    return rows


def on_gurobi(works: Sequence[Callable[[Solver], object]], open_s: Sequence[float], repeats: int = 1) -> dict[str, Any]:
    """How many of these need a solver and fit Gurobi's licence, and its time for those against the open solvers'."""
    gurobi, ratios = GurobiSolver(lambda _: None), []
    gurobi.solve(Program(np.ones(1), np.ones((1, 1)), *np.ones((4, 1))))  # So that its start is not timed.
    for work, theirs_s in zip(works, open_s, strict=True):
        solves, refusals = gurobi.solves, gurobi.refusals
        seconds = timed(partial(work, gurobi), repeats)[0]
        ratios += [seconds / theirs_s] * (gurobi.refusals == refusals and gurobi.solves > solves)
    return {"fit_gurobi": len(ratios), "gurobi_ratio": statistics.median(ratios) if ratios else None}
