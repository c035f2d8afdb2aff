"""Run several trials side by side, with a progress bar."""

import multiprocessing
import os
from collections.abc import Mapping
from concurrent.futures import FIRST_EXCEPTION, ProcessPoolExecutor, wait
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import Progress

from hil.experiments.run import run_trial
from hil.report.outcome import Outcome
from hil.trial import Trial

_steps_done: Any = None


def _share(counter: Any) -> None:
    global _steps_done
    _steps_done = counter


def _count() -> None:
    with _steps_done.get_lock():
        _steps_done.value += 1


def _run(trial: Trial, folder: Path) -> Outcome:
    return run_trial(trial, folder, _count)


def run_all(trials: Mapping[Path, Trial]) -> list[Outcome]:
    if any(trial.in_process for trial in trials.values()):
        return [run_trial(trial, folder) for folder, trial in trials.items()]
    context = multiprocessing.get_context("spawn")
    counter = context.Value("q", 0)
    # A named broker is shared, and the site has the same name in every trial.
    workers = 1 if any(trial.broker for trial in trials.values()) else min(len(trials), os.cpu_count() or 1, 8)
    with (
        ProcessPoolExecutor(workers, context, _share, (counter,)) as pool,
        Progress(console=Console(stderr=True), transient=True) as progress,
    ):
        bar = progress.add_task("Simulating", total=sum(trial.steps for trial in trials.values()))
        runs = [pool.submit(_run, trial, folder) for folder, trial in trials.items()]
        try:
            while (state := wait(runs, 0.2, FIRST_EXCEPTION)).not_done:
                progress.update(bar, completed=counter.value)
                for finished in state.done:
                    finished.result()
        finally:
            pool.shutdown(cancel_futures=True)
        return [run.result() for run in runs]
