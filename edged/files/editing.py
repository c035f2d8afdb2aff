"""Replace a file whole, or not at all."""

import os
import shutil
from pathlib import Path

from edged.base import file_faults


def replace_file(path: Path, text: str, mode: int = 0o600) -> None:
    """An existing one keeps its mode, and a link stays a link."""
    draft = (path := path.resolve()).with_name(f".{path.name}.new")
    with file_faults(path, "; edged must be allowed to write it and its folder"):
        draft.unlink(missing_ok=True)
        with open(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "w", encoding="utf-8") as file:  # noqa: PTH123
            print(text, end="", file=file, flush=True)
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, draft)
        if os.geteuid() == 0:  # The service must still be able to read it.
            owned = (path if path.exists() else path.parent).stat()
            os.chown(draft, owned.st_uid, owned.st_gid)
        draft.replace(path)
