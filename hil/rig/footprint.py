"""The memory and the disk writes of the daemon and its worker."""

import asyncio
import contextlib
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from edged.files import MIB
from hil.rig.daemon_process import DaemonProcess


def family(daemon: DaemonProcess) -> list[psutil.Process]:
    """The daemon and the worker that it started."""
    with contextlib.suppress(psutil.Error):
        if daemon.process and daemon.is_running:
            parent = psutil.Process(daemon.process.pid)
            return [parent, *parent.children()]
    return []


def pss_mib(processes: list[psutil.Process]) -> float:
    """Their PSS as it would be on a gateway, where no harness shares their libraries with them."""
    own, mapped = 0, defaultdict[str, int](int)
    for process in processes:
        for region in process.memory_maps():
            own += region.anonymous
            mapped[region.path] = max(mapped[region.path], region.rss - region.anonymous)
    return (own + sum(mapped.values())) / MIB


class Footprint:
    def __init__(self, daemon: DaemonProcess, day: Callable[[], float]) -> None:
        self._daemon, self._day = daemon, day
        self._samples: list[tuple[float, int, float, float]] = []  # Day, the daemon's id, its own MiB, and both's.
        self._written: dict[int, int] = {}

    def sample(self) -> None:
        with contextlib.suppress(psutil.Error, OSError):
            if processes := family(self._daemon):
                self._written[processes[0].pid] = processes[0].io_counters().write_bytes
                self._samples.append((self._day(), processes[0].pid, pss_mib(processes[:1]), pss_mib(processes)))

    async def watch(self) -> None:
        while True:
            await asyncio.to_thread(self.sample)
            await asyncio.sleep(1)

    def write(self, path: Path) -> None:
        np.savetxt(path, self._samples, "%.7g", ",", header="day,pid,daemon_mib,with_worker_mib", comments="")

    def figures(self, days: float) -> dict[str, Any]:
        """The trend is of the last daemon's own memory, after its first third: the worker's comes and goes."""
        day, pid, own_mib, both_mib = np.array(self._samples).T
        medians = [float(np.median(both_mib[day.astype(int) == one])) for one in np.unique(day.astype(int))]
        last = np.flatnonzero(pid == pid[-1])
        last = last[len(last) // 3 :]
        return {
            "pss_peak_mib": round(float(both_mib.max()), 1),
            "pss_highest_daily_median_mib": round(max(medians), 1),
            "pss_median_mib_by_third": [round(float(np.median(part)), 1) for part in np.array_split(both_mib, 3)],
            "daemon_trend_mib_per_day": round(float(np.polyfit(day[last], own_mib[last], 1)[0]), 3)
            if np.ptp(day[last])
            else 0.0,
            "trend_over_days": round(float(np.ptp(day[last])), 1),
            "written_mib_per_day": round(sum(self._written.values()) / MIB / days, 2),
        }
