"""Seasons and weeks in the homes that have a name: the two built-in ones, Energym's and OCHRE's."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any, Literal

from hil.experiments.street.measure import Case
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


def _day(text: str) -> float:
    return datetime.fromisoformat(text).replace(tzinfo=UTC).timestamp()


def _cases(base: Trial) -> Iterator[tuple[str, Trial, tuple[str, ...]]]:
    """Each with its references."""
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


def named_homes(base: Trial, most_hours: float | None) -> list[Case]:
    return [
        Case(
            name,
            replace(trial, hours=min(trial.hours, most_hours or trial.hours)),
            {},
            references,
            bookings=["morning"],
        )
        for name, trial, references in _cases(base)
    ]
