"""Try a configuration before it is written: check its devices, fit a first model, and estimate the saving."""

import contextlib
import time
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from edged.base import DAY_S, Array, InputError, step_of
from edged.cli.check import Line, check
from edged.cli.setup.home_assistant import as_file, first_model
from edged.cli.setup.writing import Choices, tried
from edged.feeds.forecasts import Forecasts
from edged.feeds.history import history_in
from edged.feeds.series import Table, intervals
from edged.feeds.tables.columns import Hints
from edged.offline.backtest.estimate import Range, Terms, backtest
from edged.runtime.process.worker import Worker

_STEP_S, _LISTENS_S, _DEADLINE_S = 900, 20, 60


@dataclass
class Trial:
    choices: Choices
    notes: list[str]
    lines: list[Line] = field(default_factory=list)
    failures: int = 0
    saving: Range | None = None
    cost: float = 0.0
    days: int = 0


def _estimate(history: Table, day: Array, start: int, timezone: str) -> tuple[Range, float, int]:
    """As if each of the last days had had the prices of the coming one."""
    with as_file(history) as file:
        record = history_in(file, "history", Hints(timezone=timezone), lambda _: None)[0]
    starts = np.arange(step_of(record.start, _STEP_S), start + _STEP_S, _STEP_S, dtype=float)
    prices = intervals(starts, starts + _STEP_S, day[((starts - start) % DAY_S // _STEP_S).astype(int)])
    found = backtest(record, Terms(prices), timezone, lambda _: None)
    return found.saving, found.cost, round(found.days)


async def trial_of(choices: Choices, history: Table, notes: list[str], path: Path) -> Trial:
    trial, start, timezone = Trial(choices, list(notes)), step_of(time.time(), _STEP_S), choices.timezone or "UTC"
    forecasts, worker = list[Forecasts](), Worker(_DEADLINE_S)
    if history:  # If a fit or an estimate fails, the page says that it cannot tell.
        with contextlib.suppress(InputError):
            model, said = await worker.run(first_model, history, timezone, heavy=True)
            trial.choices, trial.notes = replace(choices, model=model), [*notes, said]
    with tried(trial.choices, path) as config:
        trial.failures = await check(config, _LISTENS_S, trial.lines.append, forecasts.append)
    if trial.choices.model:
        with contextlib.suppress(InputError):
            asked = history, forecasts[0].prices(start, _STEP_S, DAY_S // _STEP_S)[0], start, timezone
            trial.saving, trial.cost, trial.days = await worker.run(_estimate, *asked, heavy=True)
    return trial
