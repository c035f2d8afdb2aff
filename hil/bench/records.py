"""How reading a history, and fitting a model to it, grow with its length."""

import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np

from edged.base import DAY_S, iso
from edged.control.learning.select import identify
from edged.feeds.history import history_in
from edged.feeds.reader import read_file
from edged.feeds.tables.columns import Hints
from hil.bench.timing import peak_mib, timed

_START = 1_735_689_617


def _write_export(path: Path, days: float, every_s: int) -> None:
    """As Home Assistant would, of a room with a radiator under random power."""
    rng, times = np.random.default_rng(0), _START + np.arange(0, days * DAY_S, every_s)
    outdoor_c = 3 + 4 * np.sin(times / 13751) + 3 * np.sin(times / 70000)
    power_w = rng.uniform(500, 2500, int(days * 12) + 1)[((times - _START) // 7200).astype(int)]
    room_c, room, water = [], 21.0, 35.0
    for outdoor, power in zip(outdoor_c.tolist(), power_w.tolist(), strict=True):
        room_c.append(room + rng.normal(0, 0.03))
        given = 300 * (water - room)
        room, water = (
            room + every_s * (given - 250 * (room - outdoor)) / 1e7,
            water + every_s * (3 * power - given) / 1e6,
        )
    with path.open("w") as file:
        file.write("entity_id,state,last_changed\n")
        for name, values in {"room": room_c, "outdoor": outdoor_c.tolist(), "heat_pump": power_w.tolist()}.items():
            file.writelines(
                f"sensor.{name},{one:.2f},{iso(at)}\n" for one, at in zip(values, times.tolist(), strict=True)
            )


def _read(path: Path) -> dict[str, Any]:
    return {"seconds": timed(lambda: read_file(path, Hints()))[0], "peak_mib": peak_mib()}


def _fit(path: Path) -> dict[str, Any]:
    history = history_in(path, "history", Hints(), lambda _: None)[0]
    return {"seconds": timed(lambda: identify(history))[0], "peak_mib": peak_mib()}


def _growth(name: str, measure: Callable[[Path], dict[str, Any]], days: float, every_s: int) -> dict[str, Any]:
    rows: dict[str, Any] = {}
    for length in (days / 10, days):
        with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(1, get_context("spawn")) as pool:
            _write_export(path := Path(folder) / "export.csv", length, every_s)
            row = rows[f"{name} {length:g} days"] = pool.submit(measure, path).result()
        row["time_ratio"] = row["seconds"] / next(iter(rows.values()))["seconds"]
    return rows


def growth() -> dict[str, dict[str, Any]]:
    return _growth("read", _read, 365, 60) | _growth("fit", _fit, 60, 300)
