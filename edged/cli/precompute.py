"""`edged precompute`."""

import time

from edged.base.errors import InputError
from edged.config import Config
from edged.control.learning.calibration import MEMORY_S, calibrate
from edged.runtime.process import jobs
from edged.runtime.storage import stored_feedback
from edged.runtime.storage.memory import model_in_use
from edged.runtime.storage.store import Store, store_to_read


def precompute_for(config: Config) -> None:
    folder, step_s, settings = config.site.state_dir, config.control.step_s, config.settings()
    store = store_to_read(folder) or Store(None)
    model = model_in_use(config, store)
    if model is None:
        raise InputError("there is no model yet; set model.file, or let the daemon learn one")
    model, now = model.at_step(step_s), int(time.time() // step_s) * step_s
    bounds = calibrate(store.history(now - MEMORY_S, now, step_s), model, config.uncertainty, config.control.adapt)
    library = jobs.precompute(model, bounds, settings)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        path = stored_feedback.save(folder, stored_feedback.key_for(model, bounds, settings), library)
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}") from None
    print("For errors of {:g} K, {:g} W/m² and {:g} W of gains:".format(*bounds.box()))
    for feedback in library:
        margin_k = feedback.margins(config.control.offer_steps)[0][-1]
        print(f"  with {feedback.headroom_w:5.0f} W of headroom, the room needs a margin of {margin_k:.2f} K")
    print(f"Stored in {path}")
