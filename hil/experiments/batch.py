"""Run several simulations side by side, with a progress bar."""

import multiprocessing
import os
from collections.abc import Callable, Collection, Mapping, Sequence
from concurrent.futures import FIRST_EXCEPTION, ProcessPoolExecutor, wait
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from rich.console import Console
from rich.progress import Progress

from edged.base import InputError
from hil.experiments.run import run_reference, run_trial
from hil.field.conditions import Conditions
from hil.report.outcome import Outcome
from hil.trial import REFERENCES, Trial

Result = TypeVar("Result")
_steps_done: Any = None


def _share(counter: Any) -> None:
    global _steps_done
    _steps_done = counter


def _count(steps: int = 1) -> None:
    """With no lock, which would cost more than a reference's step. The bar may so lose a few."""
    _steps_done.value += steps


def side_by_side(
    title: str, jobs: Sequence[Callable[[Any], Result]], steps: int, one_by_one: bool = False
) -> list[Result]:
    """Each job is given a function that counts a step, or as many as it is told. `steps` are expected in all."""
    with Progress(
        console=Console(stderr=True), transient=True, redirect_stdout=False, refresh_per_second=2
    ) as progress:
        bar, context = progress.add_task(title, total=steps), multiprocessing.get_context("spawn")
        if one_by_one or len(jobs) == 1:
            return [job(partial(progress.advance, bar)) for job in jobs]
        counter = context.RawValue("q", 0)
        with ProcessPoolExecutor(min(len(jobs), os.cpu_count() or 1), context, _share, (counter,)) as pool:
            runs = [pool.submit(job, _count) for job in jobs]
            try:
                while (state := wait(runs, 0.2, FIRST_EXCEPTION)).not_done:
                    progress.update(bar, completed=counter.value, total=max(steps, 1.05 * counter.value))
                    for finished in state.done:
                        finished.result()
            finally:
                pool.shutdown(cancel_futures=True)
            return [run.result() for run in runs]


def picked(cases: Mapping[str, Result], only: Collection[str]) -> dict[str, Result]:
    """Those whose name is one of these words, or has one between its dashes. With no words, all."""
    found = {name: case for name, case in cases.items() if not only or set(only) & {name, *name.split("-")}}
    if not found:
        raise InputError(f"--only: no case has that name; use a part of: {', '.join(cases)}")
    return found


def run_all(trials: Mapping[Path, Trial], conditions: Conditions | None = None) -> list[Outcome]:
    jobs = [partial(run_trial, trial, conditions, folder) for folder, trial in trials.items()]
    shares_a_broker = any(trial.broker for trial in trials.values())  # The site has the same name in every trial.
    return side_by_side("Simulating", jobs, sum(trial.steps for trial in trials.values()), shares_a_broker)


def run_references(ours: Outcome, conditions: Conditions | None, out: Path, one_by_one: bool = False) -> list[Outcome]:
    slowest_first = [name for name in reversed(REFERENCES) if name in ours.trial.references]
    jobs = [partial(run_reference, name, ours, conditions, out / name) for name in slowest_first]
    found = side_by_side("Comparing", jobs, 2 * len(jobs) * ours.trial.steps, one_by_one)
    return [outcome for outcome in reversed(found) if outcome]
