"""Take up where the last run left off, and leave things so that the next one can."""

import hashlib
from dataclasses import replace

from edged.base.times import DAY_S, HOUR_S
from edged.config import Config
from edged.control.building.model import ThermalModel
from edged.control.building.model_document import model_from_json
from edged.runtime.site import Site
from edged.runtime.storage.store import Saved, Store

_FLUSH_EVERY_S = HOUR_S / 2
# A run that is not stopped cleanly may make a command and a release that nobody records. Counting
# them ahead keeps a daemon that crashes again and again within its budgets.
_UNRECORDED_WRITES = [0, 0]


def fingerprint(model: ThermalModel | None) -> str:
    """It is stored, so it must stay the same in every release."""
    if model is None:
        return ""
    numbers = [model.step_s, *(float(value) for name in "ABDC" for value in getattr(model.dynamics, name).flat)]
    return hashlib.sha256(repr(numbers).encode()).hexdigest()[:16]


def model_in_use(config: Config, store: Store) -> ThermalModel | None:
    """What was learnt on site, unless the configured model has been changed since."""
    configured = config.model.configured
    learnt = store.latest_model(fingerprint(configured)) if config.model.learn and config.control.adapt else None
    return model_from_json(learnt) if learnt else configured


class Memory:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._openings, self._has_saved = -1, False
        self._flushed_at = self._pruned_at = float("-inf")

    def restore(self) -> None:
        """Once, and again if the database could be opened only later. What is in memory is newer, and stays."""
        site, controller = self._site, self._site.controller
        if self._openings == site.store.db.openings:
            return
        self._openings = site.store.db.openings
        for commitment in site.store.open_commitments():
            site.ledger.commitments.setdefault(commitment.request_id, commitment)
        for offer in site.store.latest_offers():
            site.ledger.offers.setdefault(offer.offer_id, offer)
        rolling = [offer for offer in site.ledger.offers.values() if offer.query_id is None]
        site.desk.rolling = max(rolling, key=lambda offer: (offer.reason is None, offer.valid_until), default=None)
        for commitment in site.ledger.commitments.values():  # In case the database is a new one.
            if site.store.entry(commitment.request_id) is None:
                site.desk.record(commitment)

        saved = site.store.saved()
        site.timekeeper.latest = max(site.timekeeper.latest, saved.latest_time)
        controller.limit = controller.limit or saved.limit
        if not self._has_saved:
            self._restore_wishes(saved)
            self._restore_budgets(saved)
        if controller.model is None and (model := model_in_use(site.config, site.store)):
            now = site.step_start
            controller.adopt(model, site.store.history(now - DAY_S, now, site.step_s))
            if saved.estimate and saved.estimate_of == fingerprint(controller.model):
                controller.estimate = max(saved.estimate, controller.estimate or saved.estimate, key=lambda e: e.time)

    def _restore_wishes(self, saved: Saved) -> None:
        """A key that has been changed in the configuration since outranks the control that stands for it."""
        controller, configured = self._site.controller, vars(self._site.config.comfort.wishes)
        chosen = {
            name: wish
            for name, wish in vars(saved.wishes).items()
            if vars(saved.configured_wishes)[name] == configured[name] != wish
        }
        controller.wishes = replace(controller.wishes, **chosen)

    def _restore_budgets(self, saved: Saved) -> None:
        site = self._site
        away_s = max(0.0, site.clock.now() - saved.latest_time)
        for name, budget in site.equipment.budgets.items():
            budget.recall((age_s + away_s for age_s in saved.write_ages_s.get(name, ())), site.clock.monotonic())

    def _to_save(self, stopping: bool) -> Saved:
        site, controller, now = self._site, self._site.controller, self._site.clock.monotonic()
        unrecorded = [] if stopping else _UNRECORDED_WRITES
        return Saved(
            latest_time=site.timekeeper.latest,
            wishes=controller.wishes,
            configured_wishes=site.config.comfort.wishes,
            write_ages_s={name: budget.ages_s(now) + unrecorded for name, budget in site.equipment.budgets.items()},
            limit=controller.limit,
            estimate=controller.estimate,
            estimate_of=fingerprint(controller.model),
        )

    def save(self, at_once: bool = False, stopping: bool = False) -> None:
        site, now = self._site, self._site.clock.monotonic()
        if not site.store.is_readable:  # What is stored has not been read, and must not be replaced.
            site.store.flush()
            self.restore()
        elif at_once or site.store.db.problem or now - self._flushed_at >= _FLUSH_EVERY_S:
            site.store.save(self._to_save(stopping))
            self._flushed_at, self._has_saved = now, True
        if now - self._pruned_at >= DAY_S and site.timekeeper.is_trusted:
            site.store.prune(site.timekeeper.believed, site.config.site.history_days)
            self._pruned_at = now
