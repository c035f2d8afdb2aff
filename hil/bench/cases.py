"""Seeded assessment cases, in the format that `edged assess` reads."""

from typing import Any

import numpy as np
from scipy.linalg import expm

from edged.control.flexibility.case import Case
from edged.control.flexibility.document import read_case
from hil.trial import PAPER_MODEL


def _house(rng: np.random.Generator, states: int) -> tuple[dict[str, Any], float, float]:
    """A room, then a radiator, then a wall."""
    loss, room, water, wall = rng.uniform(200, 600), rng.uniform(4e6, 1.2e7), rng.uniform(5e5, 2e6), 2e7
    emit, soak = (rng.uniform(400, 900) if states > 1 else 0), (800 if states > 2 else 0)
    rates = np.zeros((6, 6))
    rates[0] = np.array([-loss - emit - soak, emit, soak, 4 if states == 1 else 0, loss, 2.5]) / room
    rates[1, [0, 1, 3]] = np.array([emit, -emit, 4]) / water
    rates[2, [0, 2]] = np.array([soak, -soak]) / wall
    held = expm(rates * 300)[:states]
    model = {"A": held[:, :states], "B": held[:, 3], "D": held[:, 4:], "C": np.eye(states)[0]}
    return {name: value.tolist() for name, value in model.items()}, loss, emit


def random_case(seed: int, steps: int | None = None, **changes: Any) -> dict[str, Any]:
    """Tight bands and ramp limits, so that most need `K` and `P`."""
    rng = np.random.default_rng(seed)
    states, steps = int(rng.integers(1, 4)), steps or int(rng.choice([6, 12, 18, 24]))
    model, loss, emit = _house(rng, states)
    room, outdoor = rng.uniform(20, 22), rng.uniform(-5, 8)
    need = loss * (room - outdoor)
    start = int(rng.integers(0, steps // 3 + 1))
    return {
        "id": f"random-{seed}",
        "step_s": 300,
        "model": model,
        "x0": [room, room + need / (emit or 1), room][:states],
        "forecast": np.linspace([outdoor, rng.uniform(0, 200)], [outdoor + 1, rng.uniform(0, 200)], steps).tolist(),
        "forecast_error_bound": [[1, 25], [2, 50], [5, 100]][rng.integers(3)],
        "baseline_w": (need / 4 * rng.uniform(0.6, 1) + np.cumsum(rng.normal(0, 30, steps))).clip(0).tolist(),
        "res_available_w": np.linspace(rng.uniform(-200, 1800), rng.uniform(-200, 1800), steps).clip(0).tolist(),
        "comfort_c": [room - rng.uniform(0.3, 2), room + rng.uniform(0.3, 2)],
        "power_max_w": 5000,
        "ramp_max_w": int(rng.choice([250, 500, 1000, 2000])),
        "window": {"start": start, "steps": int(rng.integers(2, steps - start + 1))},
        "alpha": float(rng.choice([0.1, 0.5, 1.0])),
    } | changes


def built(document: dict[str, Any]) -> Case:
    return read_case(document).case()


def winter_day_case(hour: float, steps: int = 24, bound: tuple[float, float] = (2, 50)) -> dict[str, Any]:
    """The paper's building and limits on a clear winter day, with a baseline that holds it at 21 °C."""
    hours = hour + np.arange(steps) / 12
    sun = np.maximum(np.sin((hours % 24 - 8) / 8 * np.pi), 0) * (np.abs(hours % 24 - 12) < 4)
    forecast = np.column_stack([2 - 3 * np.cos((hours - 3) / 12 * np.pi), 400 * sun])
    need_w = (21 * (1 - PAPER_MODEL["A"][0][0]) - forecast @ PAPER_MODEL["D"][0]) / PAPER_MODEL["B"][0]
    return random_case(0, steps) | {
        "id": f"winter-{hour:g}h",
        "model": PAPER_MODEL,
        "x0": [21.0],
        "forecast": forecast.tolist(),
        "forecast_error_bound": list(bound),
        "baseline_w": np.maximum(need_w - 750 * sun, 0).tolist(),
        "res_available_w": (1500 * sun).tolist(),
        "comfort_c": [19, 24],
        "ramp_max_w": 2000,
        "window": {"start": 0, "steps": steps},
        "alpha": 0.1,
    }
