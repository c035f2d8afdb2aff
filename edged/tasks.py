"""Ending tasks for sure."""

import asyncio
from collections.abc import Iterable


async def cancel_all(tasks: Iterable[asyncio.Task[object]]) -> None:
    """On Python 3.11, `wait_for` drops a cancellation that meets a result, and the libraries use it. So insist."""
    pending = set(tasks)
    while pending:
        for task in pending:
            task.cancel()
        done, pending = await asyncio.wait(pending, timeout=1)
        await asyncio.gather(*done, return_exceptions=True)
