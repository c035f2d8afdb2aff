"""Learn the building from the site's own record, and adopt a model that is better."""

import structlog

from edged.base.errors import InputError
from edged.base.times import DAY_S, HOUR_S
from edged.control.building.model_document import model_to_json
from edged.control.learning.select import LEAST_DAYS, MOST_DAYS
from edged.runtime.process import jobs
from edged.runtime.site import Site
from edged.runtime.storage.memory import fingerprint

log = structlog.get_logger()

_RETRY_LEARNING_S = 6 * HOUR_S


async def refit(site: Site) -> bool:
    """If that is due. Gives whether a new model was adopted."""
    model, now = site.controller.model, site.present.snapshot.time
    if not (site.config.model.learn and site.config.control.adapt and site.timekeeper.is_trusted):
        return False
    tried = site.store.get("learnt_at")
    wait_s = site.config.model.refit_days * DAY_S if model else _RETRY_LEARNING_S
    if tried is not None and 0 <= now - int(tried) < wait_s:
        return False
    site.store.put("learnt_at", str(now))
    history = site.store.history(now - MOST_DAYS * DAY_S, now, site.step_s)
    if (days := len(history.room_c) * site.step_s / DAY_S) < LEAST_DAYS:
        site.present.learning_note = f"{days:.1f} of the {LEAST_DAYS} days that it needs are recorded"
        return False
    try:
        better = await site.worker.run(jobs.learn, history, model, site.settings, heavy=True)
        site.present.learning_note = "the model in use is as good"
    except InputError as error:
        site.present.learning_note, better = str(error), None
    log.info("model_adopted" if better else "model_not_adopted", why=None if better else site.present.learning_note)
    if better:
        site.store.save_model(now, fingerprint(site.config.model.configured), model_to_json(better))
        site.desk.withdraw("new_model", site.clock.now())
        site.controller.adopt(better, history.part(slice(-DAY_S // site.step_s, None)))
        site.controller.catch_up(site.present.snapshot, site.present.outlook)
    return better is not None
