"""One daemon for each state folder."""

import contextlib
import fcntl
import os
from collections.abc import Iterator
from pathlib import Path

from edged.base.errors import InputError


@contextlib.contextmanager
def only_daemon_in(folder: Path) -> Iterator[None]:
    """The lock is on the folder itself, so it needs no space, and it ends with the process."""
    try:
        folder.mkdir(parents=True, exist_ok=True, mode=0o750)
        handle = os.open(folder, os.O_RDONLY)
    except OSError as error:
        raise InputError(f"site.state_dir: {folder}: {error.strerror}; choose a folder that edged may write") from None
    try:
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"another edged is running on {folder}; stop it, or set another site.state_dir") from None
        yield
    finally:
        os.close(handle)
