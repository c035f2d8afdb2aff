"""A process for slow solves. It can be killed at a deadline, and the next job starts a new one."""

import asyncio
import contextlib
import os
import pickle
import sys
from collections.abc import Callable
from typing import Any, TypeVar

import structlog

from edged.base import InputError
from edged.runtime.process.heap import give_memory_back
from edged.runtime.process.jobs import LENGTH, Reply

log = structlog.get_logger()

_START = f"from {__package__}.jobs import serve; serve()"

Result = TypeVar("Result")


class WorkerError(InputError):
    """The job did not give its result."""


def result_of(reply: Reply) -> Any:
    for level, event, details in reply.events:
        getattr(log, level)(event, **details)
    if reply.failure is not None:
        raise WorkerError(reply.failure)
    return reply.result


class Worker:
    def __init__(self, deadline_s: float) -> None:
        self._deadline_s, self._lock = deadline_s, asyncio.Lock()
        self._process: asyncio.subprocess.Process | None = None

    async def run(self, job: Callable[..., Result], *arguments: Any, heavy: bool = False) -> Result:
        """A `heavy` job gets ten times as long, and its process is ended afterwards to give its memory back."""
        async with self._lock:
            try:
                async with asyncio.timeout(self._deadline_s * (10 if heavy else 1)):
                    reply = await self._exchange(pickle.dumps((job, arguments)))
            except (OSError, EOFError) as error:
                await self.close()
                what = "passed its deadline" if isinstance(error, TimeoutError) else "died"
                raise WorkerError(f"the solver worker {what}") from None
            except asyncio.CancelledError:
                await self.close()
                raise
            if heavy:
                await self.close()
        return result_of(reply)  # type: ignore[no-any-return]

    async def _exchange(self, job: bytes) -> Any:
        if self._process is None or self._process.returncode is not None:
            pipe = asyncio.subprocess.PIPE
            environment = {name: value for name, value in os.environ.items() if name != "NOTIFY_SOCKET"}
            command = (sys.executable, "-P", "-c", _START)
            self._process = await asyncio.create_subprocess_exec(*command, stdin=pipe, stdout=pipe, env=environment)
        jobs, results = self._process.stdin, self._process.stdout
        assert jobs and results
        jobs.write(LENGTH.pack(len(job)) + job)
        await jobs.drain()
        return pickle.loads(await results.readexactly(*LENGTH.unpack(await results.readexactly(LENGTH.size))))

    async def tidy(self) -> None:
        """After a round of jobs, whose arguments and results were large."""
        give_memory_back()

    async def close(self) -> None:
        process, self._process = self._process, None
        if process:
            with contextlib.suppress(ProcessLookupError):
                process.kill()
            await process.communicate()
