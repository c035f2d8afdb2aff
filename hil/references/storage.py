"""A run again, with its battery planned from the true future. The house does not notice the battery."""

from dataclasses import replace

import numpy as np

from edged.base import HOUR_S, KW
from edged.control.solving import OpenSolver, SolverError, SparseModel, identity
from hil.field.battery import RESERVE_PERCENT, DrawnCells, HomeBattery
from hil.report.outcome import Outcome
from hil.trial import STEP_S

_KEPT, _FULL_PERCENT = 0.955, 98


def with_the_best_battery(run: Outcome) -> Outcome:
    cells, hours, same = DrawnCells(run.trial.seed or 0), STEP_S / HOUR_S, identity(len(run.steps))
    short_kw, price = (run.column("site_w") + run.column("battery_w")) / KW, run.column("price_per_kwh")
    model, n, kwh_per_percent = SparseModel(), len(run.steps), cells.capacity_wh / KW / 100
    model.variables("stores", n, high=cells.power_w / KW, cost=1e-4)
    model.variables("gives", n, high=cells.power_w / KW)
    model.variables("bought", n, cost=price)
    model.variables("sold", n, high=np.maximum(-short_kw, 0), cost=-np.minimum(run.column("export_per_kwh"), price))
    model.variables("stored", n, RESERVE_PERCENT * kwh_per_percent, _FULL_PERCENT * kwh_per_percent)
    model.rows({"bought": same, "sold": -same, "gives": same, "stores": -same}, short_kw, short_kw)
    first_kwh = np.eye(1, n)[0] * cells.percent * kwh_per_percent
    moved = {"stores": same * (-_KEPT * hours), "gives": same * (hours / _KEPT)}
    model.rows({"stored": same + -same.later(), **moved}, first_kwh, first_kwh)
    if (found := model.solve(OpenSolver(), HOUR_S)) is None:
        raise SolverError("no plan for the battery was found")
    battery, steps = HomeBattery(cells), {}
    for (time, step), short_w, planned_w in zip(
        run.steps.items(), KW * short_kw, KW * (found["gives"] - found["stores"]), strict=True
    ):
        battery.set_to(planned_w)
        battery.respond(short_w, time, STEP_S)
        cells.run(battery.given_w, STEP_S)
        site_w = short_w - battery.given_w
        steps[time] = step | {"site_w": site_w, "site_import_w": max(site_w, 0), "battery_w": battery.given_w}
    return replace(run, steps=steps)
