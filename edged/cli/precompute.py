"""`edged precompute`."""

import time

from edged.base import InputError, file_faults, step_of
from edged.config import Config
from edged.control.controller import assemble
from edged.control.learning.calibration import MEMORY_S
from edged.control.observe import adopt, first_state
from edged.control.promises import Ledger
from edged.control.slow_step import Work
from edged.control.state import Terms
from edged.runtime.process import jobs
from edged.runtime.process.worker import result_of
from edged.runtime.storage import stored_feedback
from edged.runtime.storage.memory import model_in_use
from edged.runtime.storage.store import Store, store_to_read


def precompute_for(config: Config) -> None:
    folder, step_s, settings = config.site.state_dir, config.control.step_s, config.settings()
    store = store_to_read(folder) or Store(None)
    model = model_in_use(config, store)
    if model is None:
        raise InputError("there is no model yet; set model.file, or let the daemon learn one")
    now, terms = step_of(time.time(), step_s), Terms(Ledger().caps(0, step_s, 1, 0), config.comfort.wishes())
    work = Work(calibrate_on=store.history(now - MEMORY_S, now, step_s))
    controller = assemble(settings)
    state = adopt(controller, first_state(controller), model)
    state = result_of(jobs.attempt(jobs.prepare, (settings, state, terms, work))).into(state)
    with file_faults(folder):
        folder.mkdir(parents=True, exist_ok=True)
        path = stored_feedback.save(folder, state.library)
    print("For errors of {:g} K, {:g} W/m² and {:g} W of gains:".format(*state.bounds.box()))
    for feedback in state.library.policies:
        margin_k = feedback.margins(config.control.offer_steps)[0][-1]
        print(f"  with {feedback.headroom_w:5.0f} W of headroom, the room needs a margin of {margin_k:.2f} K")
    print(f"Stored in {path}")
