"""The controller: it keeps the estimate and the plan between steps, and gives each step's situation and decision."""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from edged.base.arrays import Array
from edged.base.times import DAY_S, HOUR_S
from edged.control import steering
from edged.control.building.estimate import Estimate, Observer
from edged.control.building.history import History
from edged.control.building.model import GAIN, OUTDOOR, REFERENCE_OUTDOOR_C, ThermalModel
from edged.control.flexibility.feedback import Feedback
from edged.control.guaranteed.reserve import find_reserve
from edged.control.learning.calibration import Bounds
from edged.control.mpc.planner import Plan
from edged.control.mpc.situation import Situation
from edged.control.mpc.tracker import Tracker
from edged.control.outlook.expectations import (
    PV_READING_SHARE,
    expect_pv,
    expect_weather,
    forecast_errors,
    trust_weather,
)
from edged.control.outlook.observations import GridLimit, Outlook, Snapshot
from edged.control.promises.ledger import Ledger
from edged.control.promises.offers import Offer
from edged.control.pump.strength import PumpWatch
from edged.control.settings import Settings
from edged.control.solving.solvers import OpenSolver, SolverError
from edged.control.steering import Decision

PLAN_GOOD_FOR_S = 8 * HOUR_S
_UNSETTLED_K = 0.3  # An extra margin, which fades while the estimator finds the hidden states.


class Controller:
    def __init__(self, settings: Settings, ledger: Ledger) -> None:
        self.settings, self.ledger = settings, ledger
        self.wishes = settings.comfort.wishes
        self.limit: GridLimit | None = None
        self.model: ThermalModel | None = None
        self.bounds = Bounds()
        self.library: Sequence[Feedback] = ()
        self.plan: Plan | None = None
        self.estimate: Estimate | None = None
        self.frozen_at_c: float | None = None
        self.fault: str | None = None  # Why the MPC failed, while it does.
        self._tracker: Tracker | None = None
        self._errors_seen: deque[Array] = deque(maxlen=48)
        self._pump_watch = PumpWatch(settings.pump, self._step_s)
        self._commanded_w: float | None = None
        self._last_power_w: float | None = None

    @property
    def _step_s(self) -> int:
        return self.settings.options.step_s

    def adopt(self, model: ThermalModel, recent: History | None = None) -> None:
        """Use this model from now on. The recent past, if there is one, tells it the hidden states."""
        self.model = model = model.at_step(self._step_s)
        self.observer = Observer(model, self.settings.options.adapt)
        self.library, self._tracker = (), None
        self.estimate = self.observer.replayed(recent) if recent else None
        ripple_w = model.efficiency.heat_w(self.settings.pump.ripple_w, REFERENCE_OUTDOOR_C)
        self._ripple_k = float(ripple_w * model.dynamics.responses(DAY_S // self._step_s)[0].max())

    def follow(self, plan: Plan) -> None:
        self.plan = plan
        self._errors_seen.clear()

    def observe(self, snapshot: Snapshot, outlook: Outlook | None) -> Snapshot:
        """Take in a new step's readings, once a step. Gives them back, less a room reading that is frozen."""
        self._last_power_w = self._commanded_w
        if self.settings.options.adapt:
            self._pump_watch.note_step(self._commanded_w, snapshot.heat_pump_w)
        if snapshot.room_c not in (None, self.frozen_at_c):
            self.frozen_at_c = None
        self.catch_up(snapshot, outlook)
        if self.estimate and self.estimate.is_frozen:
            self.frozen_at_c, self.estimate = self.estimate.reading_c, None
        return snapshot if self.frozen_at_c is None else replace(snapshot, room_c=None)

    def catch_up(self, snapshot: Snapshot, outlook: Outlook | None) -> None:
        """Bring the estimate to the snapshot's time."""
        if self.model is None or outlook is None or self.frozen_at_c is not None:
            return
        inputs = self._forecast(snapshot.time, outlook.first(1))[0]
        if self.settings.options.adapt:
            inputs[:GAIN] += np.nan_to_num(forecast_errors(snapshot, outlook))
        heating_w = self._commanded_w if snapshot.heating_w is None else snapshot.heating_w
        self.estimate = self.observer.advanced(self.estimate, snapshot.time, snapshot.room_c, heating_w or 0.0, inputs)
        if self.estimate and self.plan and (plan := self.plan.since(snapshot.time)):
            self._errors_seen.append(inputs + np.eye(3)[GAIN] * self.estimate.state[-1] - plan.inputs[0])

    def band(self, times: Array) -> tuple[Array, Array, Array]:
        """The lower limit, set point and upper limit at each time, as the owner wishes them now."""
        return self.settings.comfort.band(times, self.settings.timezone, self.wishes)

    def band_at(self, time: float) -> tuple[float, float, float]:
        low_c, setpoint_c, high_c = self.band(np.array([float(time)]))
        return float(low_c[0]), float(setpoint_c[0]), float(high_c[0])

    def _forecast(self, start: int, outlook: Outlook) -> Array:
        assert self.model is not None
        times = start + self._step_s * np.arange(len(outlook.outdoor_c), dtype=float)
        return self.model.inputs(times, outlook.outdoor_c, outlook.solar_w_m2)

    def limit_w(self, snapshot: Snapshot, steps: int) -> Array:
        """The most power that the grid operator's limit leaves, after the household's share."""
        if self.limit is None:
            return np.full(steps, np.inf)
        household_w = np.full(steps, self.bounds.household_high_w)
        if snapshot.household_w is not None:
            household_w[0] = snapshot.household_w - PV_READING_SHARE * (snapshot.pv_w or 0.0)
        holds = snapshot.time + self._step_s * np.arange(steps) < self.limit.until
        return np.where(holds, np.maximum(self.limit.max_import_w - household_w, 0), np.inf)

    def situation(self, snapshot: Snapshot, outlook: Outlook | None, now: float) -> Situation | None:
        """None while there is no model, no forecast or no estimate of the present."""
        estimate, options = self.estimate, self.settings.options
        if self.model is None or outlook is None or estimate is None or estimate.time != snapshot.time:
            return None
        start, steps = snapshot.time, options.plan_steps
        forecast = self._forecast(start, outlook)
        forecast[:, GAIN] += estimate.state[-1]
        if options.adapt:
            errors_now = forecast_errors(snapshot, outlook)
            weather = expect_weather(forecast, outlook.weather_guessed, self.bounds, errors_now, self._step_s)
            spare_pv_w, sure_pv_w = expect_pv(snapshot, outlook, self.bounds)
            unsettled_k = _UNSETTLED_K * float(np.exp((estimate.since - start) / HOUR_S))
        else:
            weather, spare_pv_w, sure_pv_w = trust_weather(forecast, self.bounds), outlook.pv_w, outlook.pv_w
            unsettled_k = 0.0
        ends = start + self._step_s * np.arange(1, steps + 1, dtype=float)
        low_c, setpoint_c, high_c = self.band(ends)
        # Near the floor a promise would be given up, so no plan or offer may go there.
        low_c = np.maximum(low_c, self.settings.comfort.safety_floor_c + 2 * steering.FLOOR_MARGIN_K)
        setpoint_c, high_c, pump = np.maximum(setpoint_c, low_c), np.maximum(high_c, low_c), self.settings.pump
        # A pump with its own heating curve gives only so much more than that curve asks for.
        # Whatever is counted on, it may still be asked for all that it has in the running step.
        curve_w = self.model.holding_power_w(self.settings.comfort.setpoint_c, weather.expected[:, OUTDOOR])
        most_w = np.append(pump.rated_w, np.minimum(curve_w + pump.push_w, self._pump_watch.available_w)[1:])
        return Situation(
            settings=self.settings,
            model=self.model,
            bounds=self.bounds,
            library=self.library,
            start=start,
            state=np.array(estimate.state[:-1]),
            margin_k=self.bounds.model.margin_k + unsettled_k + self._ripple_k,
            weather=weather,
            errors_seen=np.array(self._errors_seen).reshape(-1, 3),
            outlook=outlook,
            spare_pv_w=spare_pv_w,
            sure_pv_w=sure_pv_w,
            low_c=low_c,
            setpoint_c=setpoint_c,
            high_c=high_c,
            most_w=np.minimum(most_w, pump.usable_w(self.limit_w(snapshot, steps))),
            caps=self.ledger.caps(start, self._step_s, steps, now),
            last_power_w=self._last_power_w,
        )

    def could_keep(self, offer: Offer, snapshot: Snapshot, outlook: Outlook | None, now: float) -> bool:
        """Whether an offer that was worked out a moment ago is safe now, on top of all the others."""
        situation = self.situation(snapshot, outlook, now)
        if situation is None or self.settings.options.promise == "exact":
            return situation is not None
        offered_w = Ledger([offer]).caps(snapshot.time, self._step_s, len(situation.most_w), now).offered_w
        reserve = find_reserve(situation, np.minimum(offered_w, situation.caps.offered_w), 0.0, OpenSolver())
        return reserve is None or reserve.holds

    def current_plan(self, time: int) -> Plan | None:
        plan = self.plan.since(time) if self.plan and time - self.plan.start <= PLAN_GOOD_FOR_S else None
        return plan if plan and len(plan.heat_w) >= self.settings.options.track_steps else None

    def decide(self, snapshot: Snapshot, outlook: Outlook | None, now: float) -> Decision:
        """The command for the running step. It may be asked for again when a request or a plan comes in."""
        situation, plan = self.situation(snapshot, outlook, now), self.current_plan(snapshot.time)
        decision, self.fault = None, None
        if situation and plan and self.library and snapshot.room_c is not None:
            self._tracker = self._tracker or steering.tracker_for(situation)
            try:
                decision = steering.by_mpc(situation, plan, self._tracker, OpenSolver())
            except SolverError as error:
                self.fault = str(error)
        decision = decision or self._fall_back(snapshot, situation, plan, now)
        self._commanded_w = decision.power_w
        return decision

    def _fall_back(self, snapshot: Snapshot, situation: Situation | None, plan: Plan | None, now: float) -> Decision:
        """Promises are kept on every rung that still knows the room to be above its floor."""
        comfort, pump = self.settings.comfort, self.settings.pump
        room_c = situation.room_c if situation and snapshot.room_c is None else snapshot.room_c
        # A pump that only takes a set point cannot be limited and left to itself at once.
        must_steer = pump.steering == "power" and self.limit_w(snapshot, 1)[0] < pump.rated_w
        if room_c is None or not (self.model or must_steer):
            return Decision("own_control", None)
        low_c, setpoint_c, high_c = self.band_at(snapshot.time)
        if plan and low_c <= room_c <= high_c:
            decision = Decision("plan", float(plan.power_w[0]))
        else:
            decision = Decision("thermostat", steering.by_thermostat(room_c, setpoint_c, pump.rated_w))
        if room_c < comfort.safety_floor_c + 2 * steering.FLOOR_MARGIN_K:
            return replace(decision, power_w=pump.rated_w, floor_at_stake=True, promises_hold=False)
        cap_w = float(self.ledger.caps(snapshot.time, self._step_s, 1, now).promised_w[0])
        return replace(decision, cap_w=cap_w, rest="start" if room_c > setpoint_c + 1 else "no")
