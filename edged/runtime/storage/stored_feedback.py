"""Remark 4's library of `P` on disk. It is a cache: a file that is stale or unreadable is rebuilt."""

import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from edged.control.building.model import ThermalModel
from edged.control.flexibility.feedback import Feedback, library_key
from edged.control.learning.calibration import Bounds
from edged.control.settings import Settings

FILE_NAME = "feedback.json"
VERSION = 1


def key_for(model: ThermalModel, bounds: Bounds, settings: Settings) -> str:
    return library_key(model.dynamics, bounds.box(), settings.pump.rated_w, settings.options.plan_steps)


def save(folder: Path, key: str, library: Sequence[Feedback]) -> Path:
    entries = [{name: np.asarray(value).tolist() for name, value in vars(feedback).items()} for feedback in library]
    draft = folder / f"{FILE_NAME}.new"
    draft.write_text(json.dumps({"version": VERSION, "key": key, "policies": entries}))
    return draft.replace(folder / FILE_NAME)


def load(folder: Path, key: str) -> Sequence[Feedback]:
    """Empty unless the file is for this very key."""
    try:
        stored = json.loads((folder / FILE_NAME).read_text())
        if (stored["version"], stored["key"]) != (VERSION, key):
            return ()
        return [
            Feedback(
                float(entry["headroom_w"]), *(np.array(entry[name], dtype=float) for name in ("bound", "taps", "duals"))
            )
            for entry in stored["policies"]
        ]
    except (OSError, ValueError, LookupError, TypeError):
        return ()
