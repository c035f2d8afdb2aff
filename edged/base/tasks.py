"""Starting and ending tasks."""

import asyncio
import contextlib
import signal
from collections.abc import AsyncIterator, Coroutine, Iterable


async def cancel_all(tasks: Iterable[asyncio.Task[object]]) -> None:
    """On Python 3.11, `wait_for` drops a cancellation that meets a result, and the libraries use it. So insist."""
    pending = set(tasks)
    while pending:
        for task in pending:
            task.cancel()
        done, pending = await asyncio.wait(pending, timeout=1)
        await asyncio.gather(*done, return_exceptions=True)


@contextlib.asynccontextmanager
async def in_background(*jobs: Coroutine[None, None, object]) -> AsyncIterator[list[asyncio.Task[object]]]:
    """They run until the block is left."""
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        yield tasks
    finally:
        await cancel_all(tasks)


async def until_one_ends(tasks: Iterable[asyncio.Task[object]]) -> None:
    """Raises what that one raised. The others go on."""
    for task in (await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED))[0]:
        task.result()


def stop_signal() -> asyncio.Event:
    """It is set by Ctrl-C or SIGTERM."""
    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    return stop
