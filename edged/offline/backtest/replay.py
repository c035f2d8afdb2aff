"""Plan a recorded stretch of time again, every two hours, and take what `simulate` makes of each plan.

The room is the recorded one, plus what the model makes of the difference in heat. So every open window is still there.
"""

from dataclasses import dataclass, replace

import numpy as np

from edged.base import DAY_S, Array, energy_kwh
from edged.control.building import History, ThermalModel
from edged.control.controller import assemble
from edged.control.observe import adopt, first_state, observe
from edged.control.outlook import Comfort, Outlook, Snapshot, Uncertainty
from edged.control.promises import Ledger, rolling_window
from edged.control.pump import Effect, Lever, Pump, Tank
from edged.control.settings import Options, Settings
from edged.control.slow_step import Work, slow_step
from edged.control.solving import OpenSolver, no_deadline
from edged.control.state import Terms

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
    pump, wishes = Pump((Lever("power_w", Effect.SETS),), compressor_w, backup_w=0), comfort.wishes()
    controller = assemble(Settings(_OPTIONS, pump, comfort, Uncertainty(), model.timezone))
    model, solver, ahead = model.at_step(STEP_S), OpenSolver(), _OPTIONS.plan_steps
    terms = Terms(Ledger().caps(0, STEP_S, ahead, 0), wishes)
    state = adopt(controller, first_state(controller), model)
    state = slow_step(controller, state, terms, Work(calibrate_on=whole), solver, no_deadline).into(state)
    state = replace(state, habits=replace(state.habits, tank=Tank(in_use=False), flat_out_w=compressor_w))

    pv_w, none = np.maximum(record.column("spare_pv_w") - record.column("other_w"), 0), np.zeros(ahead)
    known = [_with_days_after(v) for v in (record.column("price_per_kwh"), record.outdoor_c, record.solar_w_m2, pv_w)]
    heating_w, room_c, difference = record.heating_w.copy(), record.room_c.copy(), np.zeros(len(model.dynamics.A))
    offered_kwh = 0.0
    for k, time in enumerate(map(int, record.times)):
        room_c[k] += model.dynamics.C @ difference
        price, outdoor_c, sun, pv = (values[k : k + ahead] for values in known)
        last_w = float(heating_w[k - 1]) if k else None
        read = Snapshot(time, room_c[k], outdoor_c[0], None, pv[0], 0.0, last_w, last_w, reads_duty=True)
        state = observe(controller, state, read, Outlook(price, none, outdoor_c, sun, pv, none, none), wishes)
        if state.plan is None or time // STEP_S % _OPTIONS.offer_steps == 0:
            window = rolling_window(time, STEP_S, _OPTIONS.offer_steps, _OPTIONS.lead_steps)
            prepared = slow_step(controller, state, terms, Work(plan=True, offer=("", window)), solver, no_deadline)
            offered_kwh += energy_kwh(prepared.offer.max_reduction_w, STEP_S) if prepared.offer else 0
            state = prepared.into(state)
        if plan := state.current_plan(1):
            heating_w[k] = plan.power_w[0]
        more_w = np.diff(model.efficiency.heat_w(np.array([record.heating_w[k], heating_w[k]]), outdoor_c[0]))[0]
        difference = model.dynamics.step(difference, more_w, np.zeros(3))
    return Replay(record, heating_w, room_c, offered_kwh)
