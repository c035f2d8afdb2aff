"""What the worker process runs."""

from functools import cache

import structlog

from edged.base.clock import deadline
from edged.control.controller import assemble
from edged.control.settings import Settings
from edged.control.slow_step import Prepared, Work, slow_step
from edged.control.solving import Solver, SolverName
from edged.control.state import State, Terms
from edged.files.licence import solver_for

log = structlog.get_logger()


@cache
def _solver(name: SolverName) -> Solver:
    solver = solver_for(name, lambda notice: log.warning("solver_fallback", why=notice))
    log.info("solver", name=solver.name)
    return solver


def prepare(settings: Settings, state: State, terms: Terms, work: Work) -> Prepared:
    solver, seconds_left = _solver(settings.options.solver), deadline(settings.options.solver_deadline_s)
    return slow_step(assemble(settings), state, terms, work, solver, seconds_left)
