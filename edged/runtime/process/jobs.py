"""The worker process's side. It imports no logger and no event loop, which would cost it 10 MiB."""

import ctypes
import os
import pickle
import signal
import struct
import sys
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

from edged.base import InputError
from edged.base.clock import deadline
from edged.control.controller import assemble
from edged.control.settings import Settings
from edged.control.slow_step import Prepared, Work, slow_step
from edged.control.solving import Solver, SolverName
from edged.control.state import State, Terms
from edged.files.licence import solver_for
from edged.runtime.process.heap import give_memory_back, set_imports_aside

LENGTH = struct.Struct(">Q")
_PR_SET_PDEATHSIG = 1

Event = tuple[str, str, dict[str, str]]  # For the daemon's log: the level, the name and the details.
_events: list[Event] = []


@dataclass(frozen=True)
class Reply:
    result: Any
    failure: str | None
    events: list[Event]


@cache
def _solver(name: SolverName) -> Solver:
    solver = solver_for(name, lambda notice: _events.append(("warning", "solver_fallback", {"why": notice})))
    _events.append(("info", "solver", {"name": solver.name}))
    return solver


def prepare(settings: Settings, state: State, terms: Terms, work: Work) -> Prepared:
    solver, seconds_left = _solver(settings.options.solver), deadline(settings.options.solver_deadline_s)
    return slow_step(assemble(settings), state, terms, work, solver, seconds_left)


def attempt(job: Callable[..., Any], arguments: tuple[Any, ...]) -> Reply:
    result = failure = None
    _events.clear()
    try:
        result = job(*arguments)
    except InputError as error:
        failure = str(error)
    except Exception as error:
        _events.append(("error", "job_failed", {"exception": traceback.format_exc()}))
        failure = f"{type(error).__name__}: {error}"
    return Reply(result, failure, list(_events))


def serve() -> None:
    if sys.platform == "linux":  # Even a hung worker must not outlive a daemon that was killed.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    jobs, results = sys.stdin.buffer, os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # What a solver prints must not get into the results.
    set_imports_aside()
    while header := jobs.read(LENGTH.size):
        reply = pickle.dumps(attempt(*pickle.loads(jobs.read(*LENGTH.unpack(header)))))
        results.write(LENGTH.pack(len(reply)) + reply)
        results.flush()
        give_memory_back()
