"""What the daemon really runs: the default mode's two steps, on the inputs that they get in a simulated run."""

import contextlib
import statistics
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

from edged.control.slow_step import Work, slow_step
from edged.control.solving import OpenSolver, Solver, no_deadline
from edged.control.step import fast_step
from hil.bench.timing import on_gurobi, timed
from hil.experiments.run import run_trial
from hil.trial import Trial

Call = tuple[tuple[Any, ...], float, Any]  # The arguments, the seconds and the result.


@contextlib.contextmanager
def calls_to(name: str, function: Callable[..., Any]) -> Iterator[list[Call]]:
    calls: list[Call] = []

    def watched(*arguments: Any) -> Any:
        calls.append((arguments, *timed(partial(function, *arguments))))
        return calls[-1][2]

    with patch(name, watched):
        yield calls


def _kind(work: Work) -> str:
    if work.offer:
        return "offer ahead" if work.offer[1].query_id else "rolling offer"
    return "plan" if work.plan else "calibration" if work.calibrate_on else "learning"


def _slow_again(arguments: tuple[Any, ...], solver: Solver) -> None:
    controller, state, terms, work = arguments[:4]
    slow_step(controller, state, terms, work, solver, no_deadline)


def _row(seconds: list[float]) -> dict[str, Any]:
    return {"calls": len(seconds), "median_s": statistics.median(seconds), "slowest_s": max(seconds)}


def default_mode(hours: float) -> dict[str, dict[str, Any]]:
    with (
        tempfile.TemporaryDirectory() as folder,
        calls_to("edged.runtime.control.fast_step", fast_step) as fast,
        calls_to("edged.runtime.process.jobs.slow_step", slow_step) as slow,
    ):
        run_trial(Trial(hours=hours, seed=4, in_process=True), None, Path(folder), lambda: None)
    rows = {
        f"fast step, {trigger}": _row([seconds for given, seconds, _ in fast if given[2].trigger == trigger])
        for trigger in ("cycle", "poll")
    }
    works = defaultdict(list)
    for given, _, _ in slow:
        works[_kind(given[3])].append(partial(_slow_again, given))
    for kind in ("calibration", "plan", "rolling offer", "offer ahead"):
        if seconds := [timed(partial(work, OpenSolver()))[0] for work in works[kind]]:
            rows[kind] = _row(seconds) | on_gurobi(works[kind], seconds)
    return rows
