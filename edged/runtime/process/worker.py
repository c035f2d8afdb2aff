"""A process for slow solves. It can be killed at a deadline, and the next job starts a new one."""

import asyncio
import contextlib
import ctypes
import os
import pickle
import signal
import struct
import sys
from collections.abc import Callable
from typing import Any, TypeVar

import structlog

from edged.base import InputError
from edged.runtime.process.heap import give_memory_back
from edged.runtime.process.logs import set_up_logs

log = structlog.get_logger()

_LENGTH = struct.Struct(">Q")
_PR_SET_PDEATHSIG = 1

Result = TypeVar("Result")


class WorkerError(InputError):
    """The job did not give its result."""


class Worker:
    def __init__(self, deadline_s: float) -> None:
        self._deadline_s, self._lock = deadline_s, asyncio.Lock()
        self._process: asyncio.subprocess.Process | None = None

    async def run(self, job: Callable[..., Result], *arguments: Any, heavy: bool = False) -> Result:
        """A `heavy` job gets ten times as long, and its process is ended afterwards to give its memory back."""
        async with self._lock:
            try:
                async with asyncio.timeout(self._deadline_s * (10 if heavy else 1)):
                    result, failure = await self._exchange(pickle.dumps((job, arguments)))
            except (OSError, EOFError) as error:
                await self.close()
                what = "passed its deadline" if isinstance(error, TimeoutError) else "died"
                raise WorkerError(f"the solver worker {what}") from None
            except asyncio.CancelledError:
                await self.close()
                raise
            if heavy:
                await self.close()
        if failure:
            raise failure
        return result  # type: ignore[no-any-return]

    async def _exchange(self, job: bytes) -> Any:
        if self._process is None or self._process.returncode is not None:
            pipe = asyncio.subprocess.PIPE
            environment = {name: value for name, value in os.environ.items() if name != "NOTIFY_SOCKET"}
            command = (sys.executable, "-P", "-c", f"import {__name__} as worker; worker.serve()")
            self._process = await asyncio.create_subprocess_exec(*command, stdin=pipe, stdout=pipe, env=environment)
        jobs, results = self._process.stdin, self._process.stdout
        assert jobs and results
        jobs.write(_LENGTH.pack(len(job)) + job)
        await jobs.drain()
        return pickle.loads(await results.readexactly(*_LENGTH.unpack(await results.readexactly(_LENGTH.size))))

    async def tidy(self) -> None:
        """After a round of jobs, whose arguments and results were large."""
        give_memory_back()

    async def close(self) -> None:
        process, self._process = self._process, None
        if process:
            with contextlib.suppress(ProcessLookupError):
                process.kill()
            await process.communicate()


def attempt(job: Callable[..., Result], arguments: tuple[Any, ...]) -> tuple[Any, InputError | None]:
    """The job's result, or why there is none."""
    try:
        return job(*arguments), None
    except InputError as error:
        return None, InputError(str(error))
    except Exception as error:
        log.exception("job_failed")
        return None, WorkerError(f"{type(error).__name__}: {error}")


def serve() -> None:
    if sys.platform == "linux":  # Even a hung worker must not outlive a daemon that was killed.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    jobs, results = sys.stdin.buffer, os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # What a solver prints must not get into the results.
    set_up_logs()
    while header := jobs.read(_LENGTH.size):
        reply = pickle.dumps(attempt(*pickle.loads(jobs.read(*_LENGTH.unpack(header)))))
        results.write(_LENGTH.pack(len(reply)) + reply)
        results.flush()
