"""Write down what the plant did in a step."""

from hil.field.devices import Field
from hil.field.pump import Draw
from hil.report.outcome import Outcome


def record_step(field: Field, outcome: Outcome, start: float, draws: list[tuple[float, float]]) -> None:
    """`draws` are the heat pump's power and the spare PV in equal parts of the step."""
    row, conditions = field.conditions.row(start), field.conditions
    power_w = sum(power for power, _ in draws) / len(draws)
    res_w = sum(map(min, draws)) / len(draws)
    outcome.steps[start] = {
        "heat_pump_w": power_w,
        "grid_w": power_w - res_w,
        "res_w": res_w,
        "room_end_c": field.truth.room_c,
        "price_per_kwh": float(conditions.price_per_kwh[row]),
        "outdoor_c": field.truth.outdoor_c,
        "pv_w": float(conditions.pv_w[row]),
    }


def advance(field: Field, outcome: Outcome, draw: Draw | None = None) -> None:
    start, draws = field.time, [((draw or field.draw).power_w, field.spare_pv_w)]
    field.advance(outcome.trial.step_s, draw)
    record_step(field, outcome, start, draws)
