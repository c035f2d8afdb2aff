"""Run each home beside its references, and report."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any

from edged.base import DAY_S
from hil.experiments.batch import picked, side_by_side
from hil.experiments.run import checked, output_folder, run_trial
from hil.experiments.street.selling import sold
from hil.field.conditions import Conditions, conditions_for
from hil.plants.choice import weather_name
from hil.references import rehearsal
from hil.references.drive import Steer, drive
from hil.references.optimum import with_hindsight
from hil.references.price_rule import FIXED, SETTINGS, PriceRule
from hil.references.simple import dial_at, plain_stop, thermostat
from hil.references.storage import with_the_best_battery
from hil.references.yardstick import TURNS_K, Yardstick
from hil.report.outcome import Outcome
from hil.report.street.page import present
from hil.report.street.results import Figures, HomeResult, Results
from hil.trial import STEP_S, Booking, Trial

OnStep = Callable[[], None]
Run = Callable[[Trial, Conditions, Path, OnStep], tuple[Outcome, dict[str, Any]]]  # With figures of its own.

USUAL_REFERENCES = ("pump", "rule", "best_rule", "optimum", "stop")
MORE_REFERENCES = ("thermostat", "own_battery")
_RUNS = {"pump": len(TURNS_K), "thermostat": 1, "rule": 1, "best_rule": len(SETTINGS) - 1, "optimum": 4, "stop": 1}
_RUNS["own_battery"] = 100
_TAKES = {"edged": 100, "emhass": 100}  # Times as long as a reference. It is only for the progress bar.
_AS_WARM_K, _AS_COMFORTABLE_KH_A_DAY, _AS_HOT_H_A_DAY = 0.5, 0.1, 0.1


def _plainly(trial: Trial, conditions: Conditions, folder: Path, on_step: OnStep) -> tuple[Outcome, dict[str, Any]]:
    return (outcome := run_trial(trial, conditions, folder, on_step)), outcome.peer


@dataclass(frozen=True)
class Case:
    name: str
    trial: Trial
    groups: Mapping[str, str] = field(default_factory=dict)  # Such as its lever and its tariff.
    references: Collection[str] = USUAL_REFERENCES  # The pump alone is always run.
    learns_days: int = 0  # They are not scored.
    bookings: Collection[Booking] = ()  # edged is run once more with each, with a buyer.
    run: Run = _plainly


def _serves_as_well(run: Figures, alone: Figures, days: float) -> bool:
    """A rule that saves by a colder room or tank is not the best."""
    return (
        abs(run.mean_room_c - alone.mean_room_c) <= _AS_WARM_K
        and run.below_band_kh <= alone.below_band_kh + _AS_COMFORTABLE_KH_A_DAY * days
        and (run.tank_cold_h or 0) <= (alone.tank_cold_h or 0) + _AS_HOT_H_A_DAY * days
    )


def measure(case: Case, folder: Path, count: Callable[[int], None]) -> HomeResult:
    trial, conditions, first = case.trial, conditions_for(case.trial), case.learns_days * DAY_S // STEP_S
    days = (trial.steps - first) * STEP_S / DAY_S
    on_step, on_its_step = partial(count, 1), partial(count, _TAKES.get(trial.controller, 1))
    yardstick = Yardstick(trial, conditions, first, on_step)

    def scored(run: Outcome, **more: Any) -> Figures:
        part = run.part(conditions.start + first * STEP_S, float("inf"))
        return Figures(**part.kpis(), alone_cost=round(yardstick.cost_as_warm_as(run), 4), **more)

    def steered(steer: Steer, **more: Any) -> Figures:
        return scored(drive(trial, conditions, steer, on_step), **more)

    def best(runs: Collection[Figures]) -> Figures:
        return max((run for run in runs if _serves_as_well(run, alone, days)), key=lambda run: run.saving_percent)

    ours, extras = case.run(trial, conditions, output_folder(folder), on_its_step)
    runs = {"ours": scored(ours), "pump": (alone := scored(yardstick.alone))}
    for booking in case.bookings:
        name = "selling" if booking == "morning" else booking
        run = run_trial(replace(trial, requests=True, booking=booking), conditions, folder / name, on_its_step)
        runs[name] = scored(
            run, **sold(run.part(conditions.start + first * STEP_S, float("inf")), ours, yardstick.alone)
        )
    if "own_battery" in case.references and trial.battery == "commanded":
        runs["own_battery"] = scored(run_trial(replace(trial, battery="own"), conditions, folder / "own", on_its_step))
    if "thermostat" in case.references:
        runs["thermostat"] = steered(thermostat(dial_at()))
    if "stop" in case.references:
        runs["stop"] = steered(plain_stop())
    settings = SETTINGS if "best_rule" in case.references else [FIXED] * ("rule" in case.references)
    rules = {setting: steered(PriceRule(dial_at(), setting), setting=setting._asdict()) for setting in settings}
    if "rule" in case.references:
        runs["rule"] = rules[FIXED]
    best_rule = best([alone, *rules.values()])
    if "best_rule" in case.references:
        runs["best_rule"] = best_rule
    if "optimum" in case.references and trial.battery != "none":
        planned = with_hindsight(replace(trial, controller="optimum"), conditions, yardstick.alone, on_step)
        ruled = drive(trial, conditions, PriceRule(dial_at(), FIXED), on_step)
        tried = filter(None, (ours, planned, ruled, yardstick.alone))
        runs["optimum"] = best([scored(with_the_best_battery(run)) for run in tried])
    elif "optimum" in case.references and not (trial.cools or trial.capacity_tariff):
        planned = with_hindsight(replace(trial, controller="optimum"), conditions, yardstick.alone, on_step)
        found = [best_rule, *([scored(planned)] if planned else [])]
        if trial.plant.startswith("home:"):
            setting = next((setting for setting, run in rules.items() if run is best_rule), SETTINGS[0])
            found.append(steered(rehearsal.Rehearsal(setting, yardstick, first)))
            count(rehearsal.RUNS * trial.steps)
        runs["optimum"] = best(found)
    about: dict[str, Any] = {
        "plant": trial.plant,
        "pump": trial.pump,
        "seed": trial.seed,
        "weather": weather_name(trial),
        "start": f"{datetime.fromtimestamp(conditions.start, UTC):%Y-%m-%d}",
        "hours": trial.hours,
    }
    return HomeResult(about=about, groups=dict(case.groups), days=days, runs=runs, extras=extras)


def _work(case: Case) -> int:
    its_runs = (1 + len(case.bookings)) * _TAKES.get(case.trial.controller, 1)
    its_runs += rehearsal.RUNS * ("optimum" in case.references and case.trial.plant.startswith("home:"))
    return case.trial.steps * (its_runs + sum(_RUNS[name] for name in {"pump", *case.references}))


def run_cases(title: str, cases: Sequence[Case], only: Collection[str], out: Path) -> None:
    """It writes `TITLE.json` and the report, and a folder for each home."""
    cases = list(picked({case.name: case for case in cases}, only).values())
    for case in cases:
        checked(case.trial)
    jobs = [partial(measure, case, output_folder(out) / case.name) for case in cases]
    homes = side_by_side("Simulating", jobs, sum(map(_work, cases)))
    by_name = {case.name: home for case, home in zip(cases, homes, strict=True)}
    results = Results(controller=cases[0].trial.controller, homes=by_name)
    (out / f"{title}.json").write_text(results.model_dump_json(indent=1, exclude_none=True) + "\n", encoding="utf-8")
    present(results, out)
