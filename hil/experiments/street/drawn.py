"""The street: homes that a seed draws, so that nobody can have tuned to them."""

from collections.abc import Collection
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Literal

import numpy as np

from edged.base import DAY_S
from hil.experiments.street.measure import Case
from hil.experiments.street.savings import with_its_page
from hil.plants.climate import GERMAN_YEARS
from hil.trial import RETAIL_FEE_PER_KWH, RETAIL_TAX_PERCENT, Booking, Trial

LEVERS: dict[str, dict[str, Any]] = {
    "cap": {"pump": "luxtronik"},
    "offset": {"pump": "heishamon"},
    "setpoint": {"pump": "thermostat", "own_control": "thermostat", "relay": False},
    "sgready": {"pump": "stiebel"},
    "power": {"pump": "generic"},
}
_SELLS_BY = {"morning": LEVERS, "day_ahead": ("cap", "sgready", "power"), "upward": ("cap", "power")}
_TARIFFS = ("day-ahead", "three-rate", "pv")
_LEARNS_DAYS = 7
_FIRST_START, _START_DAYS = datetime(2025, 10, 8, tzinfo=UTC).timestamp(), 168  # The last is in late March.
_WINDOW_H = (17, 19)
_FIRST_SUMMER, _SUMMER_DAYS = datetime(2026, 6, 1, tzinfo=UTC).timestamp(), 70
_SUMMER_LEVERS = ("setpoint", "relay")
Kind = Literal["winter", "battery", "summer", "flanders"]


def _drawn(base: Trial, seed: int, number: int) -> tuple[Trial, str]:
    """A home follows from the seed and its number alone. Each fifteen in a row have every lever on every tariff."""
    rng, lever = np.random.default_rng([seed, number]), list(LEVERS)[number % len(LEVERS)]
    own_control = "thermostat" if rng.random() < 0.4 else "curve"
    drawn: dict[str, Any] = {
        "seed": int(rng.integers(2**31)),
        "weather": str(rng.choice(list(GERMAN_YEARS))),
        "start": _FIRST_START + DAY_S * int(rng.integers(_START_DAYS)),
        "own_control": own_control,
        "heater_call": "room" if rng.random() < 0.4 else "degree_minutes",
        "room_step_k": float(rng.choice([0.1, 0.1, 0.2, 0.5])),
        "offset_gain": float(np.exp(rng.uniform(-0.4, 0.4))) if lever in ("cap", "offset") else 1.0,
        "tariff": (tariff := _TARIFFS[number % len(_TARIFFS)]),
        "pv_peak_w": round(rng.uniform(4000, 10_000), -2) * (tariff == "pv"),
        "meter": tariff == "pv",
    }
    if tariff == "day-ahead":
        drawn |= {"fee_per_kwh": RETAIL_FEE_PER_KWH, "tax_percent": RETAIL_TAX_PERCENT}
    else:
        drawn |= {"prices": None}
    return replace(base, plant="home:drawn", cold_start=True, window_h=_WINDOW_H, **drawn | LEVERS[lever]), lever


def _of_a_kind(trial: Trial, lever: str, kind: Kind, number: int, learns_days: int) -> tuple[Trial, str]:
    """The same home, with more in it, or in another season."""
    rng = np.random.default_rng([trial.seed or 0, 9])
    if kind == "summer":
        lever, start = _SUMMER_LEVERS[number % 2], _FIRST_SUMMER + DAY_S * int(rng.integers(_SUMMER_DAYS))
        trial = replace(replace(trial, **LEVERS["setpoint"]), relay=lever == "relay", offset_gain=1.0, start=start)
        return replace(trial, cools=True, weather="US_NC_Greensboro", colder_k=rng.uniform(-5, 0)), lever
    if kind == "battery":
        pv_peak_w = round(rng.uniform(4000, 10_000), -2)
        return replace(trial, battery="commanded", pv_peak_w=pv_peak_w, meter=True, appliances=True), lever
    if kind == "flanders":  # The days that are scored begin with a month.
        first = datetime.fromtimestamp((trial.start or 0) + 20 * DAY_S, UTC).replace(day=1).timestamp()
        return replace(
            trial, capacity_tariff=True, meter=True, appliances=True, start=first - learns_days * DAY_S
        ), lever
    return trial, lever


def in_ochre(case: Case, folder: Path | None) -> Case:
    """With the same lever, tariff and days."""
    return replace(
        case, trial=replace(case.trial, plant="ochre", ochre=folder, weather=None, colder_k=0, own_control=None)
    )


def street(
    base: Trial,
    homes: int,
    seed: int,
    references: Collection[str],
    bookings: Collection[Booking],
    kind: Kind = "winter",
) -> list[Case]:
    cases, learns_days = [], min(_LEARNS_DAYS, int(base.hours // 24 // 3))
    for number in range(homes):
        trial, lever = _of_a_kind(*_drawn(base, seed, number), kind, number, learns_days)
        name, groups = f"{number + 1}-{lever}-{trial.tariff.replace('-', '')}", {"lever": lever, "tariff": trial.tariff}
        sells = [
            booking for booking in bookings if lever in _SELLS_BY[booking] or lever == "relay" or kind == "battery"
        ]
        case = Case(name, trial, groups, references, learns_days, sells)
        cases.append(replace(case, run=with_its_page) if kind == "battery" and base.controller == "edged" else case)
    return cases
