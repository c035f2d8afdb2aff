"""When a model is learnt from the site's own record, and its adoption."""

import structlog

from edged.base import DAY_S, HOUR_S, InputError
from edged.config import Config
from edged.control.building import model_to_json
from edged.control.learning.select import LEAST_DAYS, MOST_DAYS
from edged.control.slow_step import Work
from edged.runtime.control import Control
from edged.runtime.health import Health
from edged.runtime.storage.memory import fingerprint
from edged.runtime.storage.store import Store

log = structlog.get_logger()

_RETRY_LEARNING_S = 6 * HOUR_S


async def refit(config: Config, control: Control, store: Store, health: Health) -> bool:
    """If that is due. Gives whether a new model was adopted."""
    now, step_s, tried = control.time, control.step_s, store.get("learnt_at")
    wait_s = config.model.refit_days * DAY_S if control.state.model else _RETRY_LEARNING_S
    if not (config.learns and health.timekeeper.is_trusted) or (tried is not None and 0 <= now - int(tried) < wait_s):
        return False
    store.put("learnt_at", str(now))
    history = store.history(now - MOST_DAYS * DAY_S, now, step_s)
    if (days := len(history.room_c) * step_s / DAY_S) < LEAST_DAYS:
        health.learning_note = f"{days:.1f} of the {LEAST_DAYS} days that it needs are recorded"
        return False
    try:
        better = (await control.prepare(Work(learn_from=history))).model
        health.learning_note = "the model in use is as good"
    except InputError as error:
        health.learning_note, better = str(error), None
    log.info("model_adopted" if better else "model_not_adopted", why=None if better else health.learning_note)
    if better:
        store.save_model(now, fingerprint(config.model.configured), model_to_json(better))
        control.adopt(better, history.part(slice(-DAY_S // step_s, None)))
    return better is not None
