"""Remark 4's library of `P` on disk. It is a cache: a file that is stale or unreadable is rebuilt."""

import contextlib
import json
from pathlib import Path

import numpy as np
from pydantic_core import to_json

from edged.control.flexibility.feedback import Feedback, Library

FILE_NAME = "feedback.json"
VERSION = 1


def save(folder: Path, library: Library) -> Path:
    entries = [{name: np.asarray(value).tolist() for name, value in vars(one).items()} for one in library.policies]
    draft = folder / f"{FILE_NAME}.new"
    draft.write_bytes(to_json({"version": VERSION, "key": library.key, "policies": entries}))
    return draft.replace(folder / FILE_NAME)


def load(folder: Path) -> Library:
    with contextlib.suppress(OSError, ValueError, LookupError, TypeError):
        stored, arrays = json.loads((folder / FILE_NAME).read_text()), ("bound", "taps", "duals")
        policies = [
            Feedback(float(entry["headroom_w"]), *(np.array(entry[name], dtype=float) for name in arrays))
            for entry in stored["policies"]
        ]
        if stored["version"] == VERSION and policies:
            return Library(stored["key"], policies)
    return Library()
