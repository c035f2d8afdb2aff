"""Remark 4: fix `P` and its duals offline, which leaves one constant margin a row.

Any `P` but zero needs power that it can move, and at night there is none. So there is a small library
of them, one for each of a few levels of headroom, and the choice is made online. Each is the same at
every step (a filter on past errors), so it serves any window.
"""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from edged.base import KW, Array, convolution
from edged.control.building import Dynamics
from edged.control.solving import Program, Solver, SolverError

HEADROOM_SHARES = (0.0, 0.025, 0.05, 0.1, 0.2, 0.35)  # Of rated power, either way.
_TAPS = 24
_NEAR_SHARE = 0.25  # Of what the errors can do to the room.
_LEAST_HORIZON = 72  # A filter judged on fewer steps would neglect the slow tail of an error.
_POOLED_LAGS = 24


@dataclass(frozen=True, eq=False)
class Feedback:
    """One `P`, with the duals of the room's rows, for errors within `bound`."""

    headroom_w: float
    bound: Array
    taps: Array  # W for a unit error of each input, 1, 2, ... steps ago.
    duals: Array  # Upper and lower side, by lag and input.

    def matrix(self, steps: int) -> Array:
        """`P`: strictly lower block triangular."""
        return convolution(self.response, steps)

    @cached_property
    def response(self) -> Array:
        """The taps from lag zero."""
        return np.concatenate([np.zeros_like(self.taps[:1]), self.taps])

    @cached_property
    def room_margin_k(self) -> Array:
        """How far the errors can move the room, at each step."""
        return np.asarray(np.cumsum(self.duals.sum(axis=0) @ self.bound))

    def correction_w(self, errors_seen: Array) -> float:
        """This step's row of `P d~`. The newest error comes last."""
        recent = np.minimum(np.maximum(errors_seen[::-1][: len(self.taps)], -self.bound), self.bound)
        return float((self.taps[: len(recent)] * recent).sum())

    def margins(self, steps: int) -> tuple[Array, Array, Array]:
        """How far the errors can move the room (K), the power (W) and its ramp (W), at each step."""
        taps = np.zeros((steps + len(self.taps), len(self.bound)))
        taps[1 : 1 + len(self.taps)] = self.taps
        power = np.cumsum(np.abs(taps[:steps]) @ self.bound)
        return self.room_margin_k[:steps], power, np.cumsum(np.abs(np.diff(taps[:steps], axis=0)) @ self.bound)


@dataclass(frozen=True, eq=False)
class Library:
    key: str = ""
    policies: Sequence[Feedback] = ()

    def serves(self, dynamics: Dynamics, bound: Array, rated_w: float, steps: int) -> bool:
        """Margins come from the bounds of the hour, so a `P` for nearby ones is as safe, and nearly as good."""
        if not self.policies:
            return False
        built_for, rise = self.policies[0].bound, np.abs(dynamics.steady_rise()[1:])
        is_near = np.abs(bound - built_for) @ rise <= _NEAR_SHARE * built_for @ rise
        return bool(is_near) and self.key == library_key(dynamics, built_for, rated_w, steps)


def library_key(dynamics: Dynamics, bound: Array, rated_w: float, steps: int) -> str:
    """Changes whenever a library built from these would."""
    parts = [dynamics.A, dynamics.B, dynamics.D, dynamics.C, bound, [rated_w, steps, _TAPS, *HEADROOM_SHARES]]
    return hashlib.sha256(b"".join(np.asarray(part, dtype=float).tobytes() for part in parts)).hexdigest()


def build_library(dynamics: Dynamics, bound: Array, rated_w: float, steps: int, solver: Solver) -> Sequence[Feedback]:
    """For each headroom, the `P` that keeps the room's margins least over `steps` steps."""
    horizon, p = max(steps, _LEAST_HORIZON), len(bound)
    heating, weather = dynamics.responses(horizon)
    by_tap = convolution(heating * KW, horizon)[:, 1 : 1 + _TAPS]
    # Long after the last tap, what is left of an error changes slowly. There one row serves several lags.
    lags = np.append(np.arange(_LEAST_HORIZON), np.arange(_LEAST_HORIZON, horizon, _POOLED_LAGS))
    moved = sparse.kron(sparse.csr_array(by_tap[lags]), sparse.eye_array(p))
    same, taps = sparse.eye_array(len(lags) * p), _TAPS * p

    # Variables, all non-negative and scaled by the bounds: the taps' two signs, then the two duals.
    rows = sparse.block_array([[moved, -moved, -same, same], [np.ones((1, taps))] * 2 + [None] * 2])
    lasting = np.add.reduceat(np.arange(horizon, 0, -1.0), lags).repeat(p)  # A lag's error counts in every later step.
    cost = np.concatenate([np.full(2 * taps, 1e-3), lasting, lasting])
    fixed, zero = -(weather[lags] * bound).ravel(), np.zeros(len(cost))
    library, basis = [], None
    for share in HEADROOM_SHARES if bound.any() else HEADROOM_SHARES[:1]:
        low, high = np.append(fixed, 0), np.append(fixed, share * rated_w / KW)
        found = solver.solve(Program(cost, rows, low, high, zero, zero + np.inf), basis=basis)
        basis = found.basis
        if found.status != "optimal":
            raise SolverError("no feedback policy was found")
        scaled = (found.x[:taps] - found.x[taps : 2 * taps]).reshape(_TAPS, p) * KW
        gains = np.divide(scaled, bound, out=np.zeros_like(scaled), where=(bound > 0) & (share > 0))
        left = by_tap @ gains / KW + weather
        duals = np.array([np.maximum(left, 0), np.maximum(-left, 0)])
        library.append(Feedback(share * rated_w, bound, gains, duals))
    return library
