"""Run the controller's two steps through a recorded stretch of time.

The room is the recorded one, plus what the model makes of the difference in heat. So every open window is still there.
"""

from dataclasses import dataclass

import numpy as np

from edged.base import DAY_S, Array, energy_kwh
from edged.control.building import History, ThermalModel
from edged.control.controller import assemble
from edged.control.observe import adopt
from edged.control.outlook import Comfort, Outlook, Snapshot, Uncertainty
from edged.control.promises import Ledger, StepMeter, rolling_window
from edged.control.pump import PowerPump
from edged.control.settings import Options, Settings
from edged.control.slow_step import Work, slow_step
from edged.control.solving import OpenSolver, no_deadline
from edged.control.state import Inputs, State, Terms
from edged.control.step import fast_step
from edged.control.tank import HotWater

STEP_S = 900
_OPTIONS = Options(step_s=STEP_S, offer_steps=8, track_steps=8, plan_steps=144, rebound_steps=4)


@dataclass(frozen=True, eq=False)
class Replay:
    """`record` also has `price_per_kwh`, `spare_pv_w`, and `other_w` for all that the pump drew beside its heating."""

    record: History
    heating_w: Array
    room_c: Array
    offered_kwh: float


def _with_days_after(values: Array) -> Array:
    return np.concatenate([values, *[values[-DAY_S // STEP_S :]] * 2])


def replay(record: History, whole: History, model: ThermalModel, comfort: Comfort, compressor_w: float) -> Replay:
    """`record` has no gap. The margins for error are calibrated on `whole`."""
    pump, wishes = PowerPump(compressor_w, backup_w=0, step_s=STEP_S), comfort.wishes
    settings = Settings(
        _OPTIONS, pump, comfort, Uncertainty(), model.timezone, hot_water=HotWater(longest_wait_s=21600)
    )
    controller, model, solver, ahead = assemble(settings), model.at_step(STEP_S), OpenSolver(), _OPTIONS.plan_steps
    terms = Terms(Ledger().caps(0, STEP_S, ahead, 0), wishes)
    state = adopt(controller, State(), model)
    state = slow_step(controller, state, terms, Work(calibrate_on=whole), solver, no_deadline).into(state)

    pv_w, none = np.maximum(record.column("spare_pv_w") - record.column("other_w"), 0), np.zeros(ahead)
    known = [_with_days_after(v) for v in (record.column("price_per_kwh"), record.outdoor_c, record.solar_w_m2, pv_w)]
    heating_w, room_c, difference = record.heating_w.copy(), record.room_c.copy(), np.zeros(len(model.dynamics.A))
    offered_kwh = 0.0
    for k, time in enumerate(map(int, record.times)):
        room_c[k] += model.dynamics.C @ difference
        price, outdoor_c, sun, pv = (values[k : k + ahead] for values in known)
        last_w = float(heating_w[k - 1]) if k else None
        read = Snapshot(time, room_c[k], outdoor_c[0], None, pv[0], 0.0, last_w, last_w, reads_duty=True)
        outlook, meter = Outlook(price, none, outdoor_c, sun, pv, none, none), StepMeter(time, time + STEP_S, STEP_S)
        state, decision = fast_step(controller, state, Inputs("cycle", time, read, outlook, terms, meter))
        if state.plan is None or time // STEP_S % _OPTIONS.offer_steps == 0:
            window = rolling_window(time, STEP_S, _OPTIONS.offer_steps, _OPTIONS.lead_steps)
            prepared = slow_step(controller, state, terms, Work(plan=True, offer=("", window)), solver, no_deadline)
            offered_kwh += energy_kwh(prepared.offer.max_reduction_w, STEP_S) if prepared.offer else 0
            news = Inputs("news", time, read, outlook, terms, meter)
            state, decision = fast_step(controller, prepared.into(state), news)
        if decision.command.power_w is not None:
            heating_w[k] = decision.command.power_w
        more_w = np.diff(model.efficiency.heat_w(np.array([record.heating_w[k], heating_w[k]]), outdoor_c[0]))[0]
        difference = model.dynamics.step(difference, more_w, np.zeros(3))
    return Replay(record, heating_w, room_c, offered_kwh)
