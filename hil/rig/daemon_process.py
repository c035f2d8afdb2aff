"""`edged run` as a process of its own."""

import asyncio
import contextlib
import resource
import sys
from pathlib import Path

import psutil

from edged.base import InputError


class DaemonProcess:
    def __init__(self, config: Path) -> None:
        self.config, self.log = config, config.with_name("daemon.log")
        self.log.write_text("")
        self.process: asyncio.subprocess.Process | None = None

    async def command(self, name: str) -> asyncio.subprocess.Process:
        with self.log.open("ab") as log:
            arguments = (sys.executable, "-m", "edged", name, "--config", str(self.config))
            return await asyncio.create_subprocess_exec(*arguments, stdout=log, stderr=log)

    async def start(self) -> None:
        self.process = await self.command("run")

    @property
    def is_running(self) -> bool:
        return self.process is not None and self.process.returncode is None

    def check(self) -> None:
        if not self.is_running:
            raise InputError(f"the daemon stopped. {self.log} ends with:\n{self.log.read_text()[-2000:]}")

    async def stop(self, kill: bool = False) -> None:
        if self.process and self.is_running:
            (self.process.kill if kill else self.process.terminate)()
            try:
                await asyncio.wait_for(self.process.wait(), 30)
            except TimeoutError:
                await self.stop(kill=True)

    async def release(self) -> None:
        await (await self.command("release")).wait()

    def fail_writes(self, fails: bool) -> None:
        if self.process:
            with contextlib.suppress(ProcessLookupError):
                resource.prlimit(self.process.pid, resource.RLIMIT_FSIZE, (0 if fails else -1, -1))

    def break_worker(self, hangs: bool) -> None:
        with contextlib.suppress(psutil.Error):
            for worker in psutil.Process(self.process.pid).children() if self.process else ():
                worker.suspend() if hangs else worker.kill()
