"""One daemon for each state folder."""

import contextlib
import fcntl
import os
from collections.abc import Iterator
from pathlib import Path

from edged.base import InputError, file_faults


@contextlib.contextmanager
def only_daemon_in(folder: Path) -> Iterator[None]:
    """The lock is on the folder itself, so it needs no space, and it ends with the process."""
    with file_faults(f"site.state_dir: {folder}", "; choose a folder that edged may write"):
        folder.mkdir(parents=True, exist_ok=True, mode=0o750)
        handle = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"another edged is running on {folder}; stop it, or set another site.state_dir") from None
        yield
    finally:
        os.close(handle)


def is_held(folder: Path) -> bool:
    """Whether a daemon runs on that folder, as far as this user can tell."""
    with contextlib.suppress(OSError), contextlib.ExitStack() as stack:
        stack.callback(os.close, handle := os.open(folder, os.O_RDONLY))
        try:
            fcntl.flock(handle, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
    return False
