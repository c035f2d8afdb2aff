"""What a comparison comes to, in plain words."""

import math
from collections.abc import Iterator, Sequence

from hil.report.outcome import Outcome
from hil.trial import BAND_C, LOWEST_TANK_C, REFERENCES, SETPOINT_C, Trial

FAIR_K = 0.05
_LEAST_HOURS = 24
_NAMES = {"pump": "the heat pump left alone", "thermostat": "a plain thermostat", "rule": "a simple price rule"}


def _against(cost: float, other: float, name: str) -> str:
    if round(cost, 2) == round(other, 2):
        return f"the same as {name}"
    by = f"{abs(cost / other - 1):.1%}" if other > 0 and cost > 0 else f"{abs(cost - other):.2f}"
    return f"{by} {'less' if cost < other else 'more'} than {name} ({other:.2f})"


def _doubt(trial: Trial) -> str | None:
    if trial.hours < _LEAST_HOURS:
        return "A run of less than a day is not compared, since the heat that it leaves in the house decides its cost."
    return "A run in real time is not compared, since no reference can repeat it." if trial.real_time_step_s else None


def _compared(us: dict[str, float], references: Sequence[Outcome], trial: Trial) -> Iterator[str]:
    others = {one.trial.controller: one.kpis() for one in references}
    fair = {key: its["cost"] for key, its in others.items() if abs(its["mean_room_c"] - us["mean_room_c"]) <= FAIR_K}
    if compared := [_against(us["cost"], fair[key], other) for key, other in _NAMES.items() if key in fair]:
        yield f"That is {' and '.join(filter(None, [', '.join(compared[:-1]), compared[-1]]))}, each at the same mean."
    if fair.get("optimum", -math.inf) > us["cost"]:
        yield "With all weather and prices known in advance, nothing cheaper was found."
    elif "optimum" in fair:
        yield f"With all weather and prices known in advance, it could have cost {fair['optimum']:.2f}."
    if "optimum" in trial.references and "optimum" not in others:
        yield "What it could have cost with the future known was not found."
    for key in [key for key in others if key not in fair]:
        mean_c = others[key]["mean_room_c"]
        yield f"“{REFERENCES[key]}” could not be made as warm ({mean_c:.2f} °C), so it is not compared."


def _of_a_home(us: dict[str, float], alone: Sequence[Outcome]) -> Iterator[str]:
    def beside(name: str) -> str:
        return "".join(f", against {one.kpis()[name]:.1f} with the pump left alone" for one in alone)

    yield f"The backup heater drew {us['backup_kwh']:.1f} kWh{beside('backup_kwh')}."
    yield f"The tank was below {LOWEST_TANK_C:g} °C for {us['tank_cold_h']:.1f} hours{beside('tank_cold_h')}."
    if any(round(us["tank_cold_h"], 1) > round(one.tank_cold_h(), 1) for one in alone):
        yield "So its hot water was worse, and the costs are not for the same service."


def verdict(ours: Outcome, references: Sequence[Outcome]) -> list[str]:
    """Sentences, the most important first. A reference that is not as warm is named, and not compared with."""
    us, name = ours.kpis(), "edged" if ours.trial.controller == "edged" else ours.trial.title
    said = [f"With {name}, heating cost {us['cost']:.2f} at a mean room temperature of {us['mean_room_c']:.1f} °C."]
    if references or ours.trial.references == ("optimum",):
        said += [doubt] if (doubt := _doubt(ours.trial)) else _compared(us, references, ours.trial)
    if abs(off_k := us["mean_room_c"] - SETPOINT_C) >= 0.25:
        said.append(f"The room averaged {abs(off_k):.1f} K {'above' if off_k > 0 else 'below'} its set point.")
    too_cold_kh, alone = ours.too_cold_kh(), [one for one in references if one.trial.controller == "pump"]
    if round(too_cold_kh, 1):
        beside = "".join(f", against {one.too_cold_kh():.1f} with the pump left alone" for one in alone)
        below = f"{too_cold_kh:.1f} degree-hours below {BAND_C[0]:g} °C"
        said.append(f"It fell to {us['min_room_c']:.1f} °C, and spent {below}{beside}.")
    else:
        said.append(f"At its coldest it was {us['min_room_c']:.1f} °C.")
    if ours.has_tank:
        said += _of_a_home(us, alone)
    if us["requests_accepted"]:
        kept = f"{us['requests_delivered']} of {us['requests_accepted']} accepted requests were kept"
        said.append(f"{kept}, shedding {us['shed_kwh']:.1f} kWh. No payment for them is counted.")
    return said
