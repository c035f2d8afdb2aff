"""Solvers, and the sparse programs that they are given."""

from edged.control.solving.solvers import OpenSolver, Program, SecondsLeft, Solver, SolverError, SolverName, no_deadline
from edged.control.solving.sparse_model import Block, SparseModel, dense, diagonal, differences, identity, picking
