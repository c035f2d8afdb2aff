"""What the daemon tells its host: a log on standard error, and its state to systemd."""

import contextlib
import logging
import os
import socket
import sys
from typing import TextIO

import structlog
from structlog import processors


class _Unfailing(structlog.PrintLogger):
    """A log on a full disk must not stop the heating."""

    def msg(self, message: str) -> None:
        with contextlib.suppress(OSError):
            super().msg(message)

    debug = info = warning = error = exception = msg


def set_up_logs(level: int = logging.INFO, file: TextIO | None = None) -> None:
    """Readable on a terminal, and one JSON object a line elsewhere."""
    # Both renderers escape the values, so text from outside cannot forge a line or move the cursor.
    render: list[structlog.typing.Processor] = [processors.format_exc_info, processors.JSONRenderer()]
    if (file or sys.stderr).isatty():
        plain = structlog.dev.plain_traceback  # The rich one would print local variables, secrets among them.
        render = [structlog.dev.ConsoleRenderer(repr_native_str=True, exception_formatter=plain)]
    structlog.configure(
        processors=[processors.add_log_level, processors.TimeStamper("iso"), *render],
        wrapper_class=structlog.make_filtering_bound_logger(level),
        logger_factory=lambda *_: _Unfailing(file or sys.stderr),
    )
    # edged reports these libraries' failures itself, once.
    for library in ("pymodbus", "apscheduler", "aiohttp"):
        logging.getLogger(library).setLevel(logging.CRITICAL)


def notify(state: str) -> None:
    """Outside a `Type=notify` unit this does nothing."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
            channel.setblocking(False)
            channel.sendto(state.encode(), "\0" + address[1:] if address[0] == "@" else address)
