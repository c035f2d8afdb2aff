"""Take up where the last run left off, and leave things so that the next one can."""

import hashlib
import math
from dataclasses import dataclass, field, replace

from edged.base import DAY_S, HOUR_S, step_of
from edged.config import Config
from edged.control.building import Response, ThermalModel, model_from_json
from edged.control.cooling import history_for
from edged.control.outlook import GridLimit, Wishes
from edged.control.pump import Command
from edged.devices.budget import Budget
from edged.market.desk import Desk
from edged.runtime.control import Control
from edged.runtime.storage.store import Saved, Store
from edged.runtime.timing.timekeeping import Timekeeper

_FLUSH_EVERY_S = HOUR_S / 2
# A run that is not stopped cleanly may make a command and a release that nobody records. Counting
# them ahead keeps a daemon that crashes again and again within its budgets.
_UNRECORDED_WRITES = [0, 0]
_OTHER_SEASONS = Response(0.4, 2.4)


def fingerprint(model: ThermalModel | None) -> str:
    """It is stored, so it must stay the same in every release."""
    if model is None:
        return ""
    numbers = [model.step_s, *(float(value) for name in "ABDC" for value in getattr(model.dynamics, name).flat)]
    return hashlib.sha256(repr(numbers).encode()).hexdigest()[:16]


def origin_of(config: Config, cools: bool) -> str:
    return "cooling " * cools + fingerprint(config.model.configured)


def model_in_use(config: Config, store: Store, cools: bool = False) -> ThermalModel | None:
    """What was learnt on site, unless the configured model has been changed since.

    A first summer starts from the winter's house. How much a watt cools it is then known only roughly.
    """
    if learnt := store.latest_model(origin_of(config, cools)) if config.learns else None:
        return model_from_json(learnt)
    if not (cools and (winters := model_in_use(config, store)) and winters.response.low):
        return None if cools else config.model.configured
    return replace(winters, daily_gain_w=-winters.daily_gain_w, response=_OTHER_SEASONS)


@dataclass
class Memory:
    config: Config
    store: Store
    control: Control
    desk: Desk
    timekeeper: Timekeeper
    budgets: dict[str, Budget]
    _openings: int = -1
    _has_saved: bool = False
    _limits: list[GridLimit] = field(default_factory=list)
    _flushed_at: float = float("-inf")
    _pruned_at: float = float("-inf")

    def restore(self) -> None:
        """Once, and again if the database could be opened only later. What is in memory is newer, and stays."""
        store, control = self.store, self.control
        if not store.is_readable:
            store.flush()
        if self._openings == store.db.openings:
            return
        self._openings = store.db.openings
        self.desk.restore(store.latest_offers(), store.open_commitments())
        saved = store.saved()
        self.timekeeper.recall(saved.latest_time, saved.steady_time)
        wishes = control.wishes if self._has_saved else self._wishes(saved)
        scheduled = {name: limits for name, limits in saved.scheduled.items() if getattr(self.config, name, None)}
        control.recall(
            wishes, saved.limit, scheduled, saved.pump_disobeys, saved.heater_seen, saved.idleness, saved.demand
        )
        away_s = max(0.0, control.clock.now() - saved.latest_time)
        for name, budget in self.budgets.items() if not self._has_saved else ():
            budget.recall((age_s + away_s for age_s in saved.write_ages_s.get(name, ())), control.clock.monotonic())
        if control.state.model is None:
            self.take_up_the_model(saved)

    def take_up_the_model(self, saved: Saved | None = None) -> None:
        store, control = self.store, self.control
        if model := model_in_use(self.config, store, bool(control.settings.cools)):
            now, model = step_of(control.clock.now(), control.step_s), model.at_step(control.step_s)
            estimate = saved.estimate if saved and saved.estimate_of == fingerprint(model) else None
            control.adopt(
                model, history_for(control.settings, store.history(now - DAY_S, now, control.step_s)), estimate
            )

    def reconfigure(self, config: Config) -> None:
        saved = self._to_save(stopping=False)
        self.config = config
        self.control.change(config.settings(bool(self.control.settings.cools)))
        self.control.wishes = self._wishes(saved)

    def _wishes(self, saved: Saved) -> Wishes:
        """A key that has been changed in the configuration since outranks the control that stands for it."""
        before, configured = (
            vars(saved.configured_wishes),
            vars(wishes := self.config.comfort.wishes(self.config.site.timezone)),
        )
        chosen = {name: wish for name, wish in vars(saved.wishes).items() if before[name] == configured[name] != wish}
        if not (self.config.home_assistant and self.config.home_assistant.comfort_from):
            chosen.pop("setbacks", None)
        return replace(wishes, **chosen)

    def _to_save(self, stopping: bool) -> Saved:
        control, now, unrecorded = self.control, self.control.clock.monotonic(), [] if stopping else _UNRECORDED_WRITES
        return Saved(
            latest_time=self.timekeeper.latest,
            steady_time=self.timekeeper.steady,
            wishes=control.wishes,
            configured_wishes=self.config.comfort.wishes(self.config.site.timezone),
            write_ages_s={name: budget.ages_s(now) + unrecorded for name, budget in self.budgets.items()},
            limit=control.limit,
            scheduled=dict(control.scheduled),
            estimate=None if control.settings.cools else control.state.estimate,
            estimate_of=fingerprint(control.state.model),
            under_limit=control.under_limit(),
            pump_disobeys=control.state.obedience.is_lacking,
            heater_seen=control.state.habits.heater_seen,
            idleness=control.state.idleness,
            demand=control.state.demand,
        )

    def take_limit(self, limit: GridLimit) -> None:
        """Before the first cycle nothing else is saved, and the broker will not send it again."""
        is_news = limit != self.control.limit
        self.control.ask(limit=limit)
        if is_news and not self._has_saved and self.store.is_readable:
            self.store.save(replace(self.store.saved(), limit=limit, under_limit=None))

    def limit_in_force(self) -> tuple[GridLimit, Command] | None:
        saved = self._to_save(stopping=True) if self._openings >= 0 else self.store.saved()
        return saved.limit_in_force(self.control.settings.pump, self.control.clock.now())

    def save(self, at_once: bool = False, stopping: bool = False) -> None:
        store, now = self.store, self.control.clock.monotonic()
        self.restore()  # What is stored must not be replaced before it has been read.
        at_once |= (limits := self.control.limits_now()) != self._limits  # `edged release` must know what keeps them.
        at_once |= bool(self.control.ledger.commitments and self.control.state.idleness.missed_s)  # For their reports.
        if store.is_readable and (at_once or store.db.problem or now - self._flushed_at >= _FLUSH_EVERY_S):
            store.save(self._to_save(stopping))
            self._flushed_at, self._has_saved, self._limits = now, True, limits
        if now - self._pruned_at >= DAY_S and self.timekeeper.is_trusted:
            days = self.config.site.history_days  # Only days with a record count, so a wrong date deletes nothing.
            store.prune(min(self.timekeeper.believed, store.recorded_until(days) - DAY_S), days)
            if math.isfinite(self._pruned_at):  # Not at each start, which may come every few seconds.
                store.db.back_up()
            self._pruned_at = now
