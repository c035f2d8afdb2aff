"""edged against the same pump left alone, in homes with hot water and a backup heater."""

import json
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any, Literal

from rich.table import Table

from hil.experiments.batch import picked, side_by_side
from hil.experiments.run import checked, run_reference, run_trial
from hil.field.conditions import conditions_for
from hil.field.gateways import GATEWAYS
from hil.trial import Trial

SEASON_H, _MONTH_H, _WEEK_H = 211 * 24, 28 * 24, 7 * 24
HOMES: dict[str, dict[str, Any]] = {
    "light": {"plant": "home:light", "own_control": "curve", "seed": 11},
    "heavy": {"plant": "home:heavy", "own_control": "thermostat", "room_step_k": 0.5, "seed": 12},
}
_WEEKS = {
    "ochre": {"mild": "2019-04-16", "cold": "2019-01-15", "frost": "2019-01-28", "summer": "2019-07-09"},
    "energym:tank": {"mild": "2019-03-19", "cold": "2019-01-22", "frost": "2019-02-07", "summer": "2019-07-23"},
}
_OTHER_PUMPS: dict[str, tuple[str, Literal["all", "nothing"]]] = {
    "power": ("generic", "nothing"),
    "switched": ("stiebel", "all"),
}
_OFFSET_GAINS = {"keen": 5 / 3, "dull": 5 / 8}  # A kelvin of room for 1.5 K of offset, and for 4.
_ALL_REFERENCES = ("pump", "rule", "optimum")
_BESIDE_ALONE = {
    "mean_room_c": "Mean °C",
    "below_band_h": "Below band h",
    "backup_kwh": "Heater kWh",
    "tank_cold_h": "Tank cold h",
}

Case = tuple[str, Trial, tuple[str, ...]]  # With the references of its run on prices alone.


def _day(text: str) -> float:
    return datetime.fromisoformat(text).replace(tzinfo=UTC).timestamp()


def _cases(base: Trial) -> Iterator[Case]:
    seasons = {name: replace(base, **home, start=_day("2025-10-01"), hours=SEASON_H) for name, home in HOMES.items()}
    for name, trial in seasons.items():
        yield f"season-{name}", trial, _ALL_REFERENCES
    for way, (pump, told) in _OTHER_PUMPS.items():
        for name, trial in seasons.items():
            yield f"{way}-{name}", replace(trial, pump=pump, told=told), ("pump",)
    for name, trial in seasons.items():
        yield f"gateway-{name}", replace(trial, pump="heishamon"), ("pump",)
    for plant, weeks in _WEEKS.items():
        for kind, day in weeks.items():
            weather = "CH_GR_Davos" if (plant, kind) == ("energym:tank", "frost") else None
            trial = replace(base, plant=plant, weather=weather, start=_day(day), hours=_WEEK_H, seed=13)
            if kind == "summer":  # A record with no heating teaches nothing.
                trial = replace(trial, learns_before=_day(weeks["mild"]))
            name = plant.split(":")[-1]
            yield f"{name}-{kind}", trial, _ALL_REFERENCES
            for pump, told in _OTHER_PUMPS.values():
                yield f"{name}_{pump}-{kind}", replace(trial, pump=pump, told=told), ("pump",)
    for pump, told in _OTHER_PUMPS.values():
        for name, home in HOMES.items():
            trial = replace(base, **home, pump=pump, told=told, start=_day("2026-02-01"), hours=_MONTH_H)
            yield f"{pump}-{name}", trial, _ALL_REFERENCES if pump == "generic" else ("pump",)
    for kind, gain in _OFFSET_GAINS.items():
        for name, home in HOMES.items():
            trial = replace(base, **home, offset_gain=gain, start=_day("2025-11-10"), hours=3 * _WEEK_H)
            yield f"offset-{kind}-{name}", replace(trial, own_control="thermostat"), ("pump",)
    for pump in GATEWAYS:
        for name, home in HOMES.items():
            yield (
                f"mqtt-{pump}-{name}",
                replace(base, **home, pump=pump, start=_day("2026-01-12"), hours=_WEEK_H),
                ("pump",),
            )


def _selling(trial: Trial, folder: Path, on_step: Callable[[], None]) -> dict[str, Any]:
    """The pump alone has the owner's set point."""
    conditions = conditions_for(trial)
    runs = {"edged": trial, "alone": replace(trial, controller="pump")}
    return {name: run_trial(one, conditions, folder / name, on_step).kpis() for name, one in runs.items()}


def _saving(trial: Trial, references: Collection[str], folder: Path, on_step: Callable[[], None]) -> dict[str, Any]:
    """The references are as warm as edged."""
    conditions = conditions_for(trial)
    ours = run_trial(replace(trial, requests=False), conditions, folder / "prices", on_step)
    beside = {name: run_reference(name, ours, conditions, folder / name, on_step) for name in references}
    return {"prices": ours.kpis()} | {name: one.kpis() for name, one in beside.items() if one}


def _cells(found: Mapping[str, Any], days: float) -> list[str]:
    ours, alone, usual = found["edged"], found["alone"], found["pump"]["cost"]
    saved = (found.get(name) for name in ("prices", "rule", "optimum"))
    return [
        *(f"{ours[name]:.2f} ({alone[name]:.2f})" for name in _BESIDE_ALONE),
        f"{ours['requests_delivered']} of {ours['requests_accepted']}",
        f"{ours['shed_kwh'] / days:.2f}",
        *(f"{1 - one['cost'] / usual:.1%}" if one and usual > 0 else "" for one in saved),
    ]


def run_homes(base: Trial, only: Collection[str], most_hours: float | None, out: Path) -> Table:
    cases = list(picked({case[0]: case for case in _cases(base)}, only).values())
    cases = [
        (name, checked(replace(one, hours=min(one.hours, most_hours or one.hours))), of) for name, one, of in cases
    ]
    jobs: list[Callable[[Callable[[], None]], dict[str, Any]]] = []
    for name, trial, references in cases:
        jobs += [partial(_saving, trial, references, out / name), partial(_selling, trial, out / name)]
    done = side_by_side("Simulating", jobs, 8 * sum(trial.steps for _, trial, _ in cases))
    found = {case[0]: saving | selling for case, saving, selling in zip(cases, done[::2], done[1::2], strict=True)}
    (out / "homes.json").write_text(json.dumps({"version": 1, "cases": found}, indent=1) + "\n")
    headings = (*_BESIDE_ALONE.values(), "Kept", "Shed kWh a day", "Saved", "By the rule", "At best")
    table = Table("edged (alone)", *headings, box=None, pad_edge=False)
    for name, trial, _ in cases:
        table.add_row(name, *_cells(found[name], trial.hours / 24))
    return table
