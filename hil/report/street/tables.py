"""The report's tables. A street is judged by its means and its worst twentieth, since one run is partly chance."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hil.report.street.results import Change, Figures, HomeResult, Results
from hil.trial import LOWEST_TANK_C, REFERENCES

_DRAWS = 2000
_NAMES = REFERENCES | {"best_rule": "Best rule", "stop": "Plain stop", "emhass": "EMHASS"}
_NAMES["own_battery"] = "edged, with the battery on its own control"
_IN_ORDER = ("pump", "thermostat", "rule", "best_rule", "own_battery", "ours", "optimum")
_LABELS = {
    "cap": "Cap and offset",
    "offset": "Offset alone",
    "setpoint": "Set point",
    "sgready": "SG Ready",
    "relay": "Set point and relay",
    "pv": "PV",
}


class Table(NamedTuple):
    title: str
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]


class Measure(NamedTuple):
    title: str
    of: Callable[[Figures, float], float]  # With the days that are scored.
    more_is_worse: bool = True


SAVING = Measure("Saving, %", lambda run, _: run.saving_percent, more_is_worse=False)
MEASURES = (
    SAVING,
    Measure("Below the band, K·h a week", lambda run, days: 7 * run.below_band_kh / days),
    Measure("Outside the band, K·h a week", lambda run, days: 7 * run.discomfort_kh / days),
    Measure(f"Tank below {LOWEST_TANK_C:g} °C, hours a week", lambda run, days: 7 * (run.tank_cold_h or 0) / days),
    Measure("Backup heater, kWh a week", lambda run, days: 7 * run.backup_kwh / days),
    Measure("Compressor starts a day", lambda run, days: run.compressor_starts / days),
    Measure("Writes a day", lambda run, days: run.writes / days),
)


class Spread(NamedTuple):
    mean: float
    low: float  # The mean's interval of 95%, by drawing the homes anew.
    high: float
    worst: float  # The mean of the worst twentieth of the homes, or the worst home.
    homes: int

    def __str__(self) -> str:
        return f"{self.mean:z.1f}" + f" ({self.low:z.1f} to {self.high:z.1f}), {self.worst:z.1f}" * (self.homes > 1)


def spread(values: Sequence[float], more_is_worse: bool) -> Spread:
    means = np.random.default_rng(0).choice(values, (_DRAWS, len(values))).mean(axis=1)
    worst = sorted(values, reverse=more_is_worse)[: math.ceil(len(values) / 20)]
    low, high = np.quantile(means, (0.025, 0.975)).tolist()
    return Spread(float(np.mean(values)), low, high, float(np.mean(worst)), len(values))


def grouped(homes: Mapping[str, HomeResult]) -> dict[str, list[str]]:
    """The homes' names by lever, by tariff or whatever else they have; and all of them."""
    groups: dict[str, list[str]] = {}
    for kind in next(iter(homes.values())).groups:
        for name, home in homes.items():
            label = home.groups.get(kind, "other")
            groups.setdefault(_LABELS.get(label, label[:1].upper() + label[1:]), []).append(name)
    return groups | {"All": list(homes)}


def controllers(results: Results) -> dict[str, str]:
    """Those that some home has, with their names."""
    had = {key for home in results.homes.values() for key in home.runs}
    names = _NAMES | {"ours": _NAMES.get(results.controller, results.controller)}
    return {key: names[key] for key in _IN_ORDER if key in had}


def spread_of(results: Results, names: Sequence[str], key: str, measure: Measure) -> Spread | None:
    """None unless every one of these homes has that run, since means of different homes cannot be compared."""
    homes = [results.homes[name] for name in names]
    if not all(key in home.runs for home in homes):
        return None
    return spread([measure.of(home.runs[key], home.days) for home in homes], measure.more_is_worse)


def summary(results: Results, measure: Measure) -> Table:
    columns = {key: name for key, name in controllers(results).items() if (key, measure) != ("pump", SAVING)}
    rows = [
        [label, str(len(names)), *(str(spread_of(results, names, key, measure) or "") for key in columns)]
        for label, names in grouped(results.homes).items()
    ]
    return Table(measure.title, ["", "Homes", *columns.values()], rows)


def flexibility(results: Results) -> Table:
    """It has no rows if nobody was asked to stop."""

    def row(label: str, homes: list[HomeResult]) -> Iterator[str]:
        sold = [(home, home.runs.get("selling", home.runs["ours"])) for home in homes]
        stopped = [(home, home.runs["stop"]) for home in homes if "stop" in home.runs]
        yield from (label, f"{np.mean([home.runs['pump'].peak_import_kwh / home.days for home in homes]):.2f}")
        for runs in (stopped, sold):
            less_kwh = [(home.runs["pump"].peak_import_kwh - run.peak_import_kwh) / home.days for home, run in runs]
            yield str(spread(less_kwh, more_is_worse=False)) if runs else ""
            yield f"{np.mean([7 * run.below_band_kh / home.days for home, run in runs]):.1f}" if runs else ""
        yield f"{np.mean([run.promised_kwh / home.days for home, run in sold]):.2f}"
        yield f"{sum(run.requests_delivered for _, run in sold)} of {sum(run.requests_accepted for _, run in sold)}"

    name = controllers(results)["ours"]
    headings = ["", "Alone draws", "Plain stop: less", "K·h below, a week", f"{name}: less", "K·h below, a week"]
    rows = [list(row(label, [results.homes[n] for n in names])) for label, names in grouped(results.homes).items()]
    is_asked = any(
        home.runs.keys() & {"stop", "selling"} or home.runs["ours"].requests_accepted for home in results.homes.values()
    )
    return Table("Flexibility at the peak, kWh a day", [*headings, "Promised", "Requests kept"], rows * is_asked)


def _beside(home: HomeResult, other: Figures) -> list[str]:
    ours = home.runs["ours"]
    pairs = [(measure.of(ours, home.days), measure.of(other, home.days)) for measure in MEASURES[1:]]
    return [f"{new:.1f} ({old:.1f})" for new, old in [(ours.mean_room_c, other.mean_room_c), *pairs]]


_BESIDE = ["Mean °C", *(measure.title for measure in MEASURES[1:])]


def by_home(results: Results) -> Table:
    columns = {key: f"{name}, %" for key, name in controllers(results).items() if key != "pump"}
    rows = []
    for name, home in results.homes.items():
        saved = [f"{home.runs[key].saving_percent:z.1f}" if key in home.runs else "" for key in columns]
        rows.append([name, *saved, *_beside(home, home.runs["pump"])])
    return Table("Each home, with the pump alone in brackets", ["", *columns.values(), *_BESIDE], rows)


def extras(results: Results) -> Table:
    """Figures that only one experiment has."""
    keys = list(dict.fromkeys(key for home in results.homes.values() for key in home.extras))
    rows = [
        [
            name,
            str(home.runs["ours"].saving_percent),
            *("" if (v := home.extras.get(key)) is None else str(v) for key in keys),
        ]
        for name, home in results.homes.items()
    ]
    return Table("More of each home", ["", "saving_percent", *keys], rows * bool(keys))


def changed(changes: Mapping[str, Change]) -> list[Table]:
    """Each home is set against itself, so the intervals are much narrower than those of two streets."""

    def difference(names: list[str], measure: Measure) -> str:
        pairs = [(changes[name].before, changes[name].after) for name in names]
        values = [measure.of(new.runs["ours"], new.days) - measure.of(old.runs["ours"], old.days) for old, new in pairs]
        return str(spread(values, measure.more_is_worse))

    groups = grouped({name: change.after for name, change in changes.items()})
    overall = [[label, *(difference(names, measure) for measure in MEASURES)] for label, names in groups.items()]
    savings = {
        name: (one.before.runs["ours"].saving_percent, one.after.runs["ours"].saving_percent)
        for name, one in changes.items()
    }
    each = [
        [
            name,
            f"{new - old:+z.1f}",
            f"{new:z.1f} ({old:z.1f})",
            *_beside(changes[name].after, changes[name].before.runs["ours"]),
        ]
        for name, (old, new) in sorted(savings.items(), key=lambda item: item[1][1] - item[1][0])
    ]
    return [
        Table("After, less before", ["", *(measure.title for measure in MEASURES)], overall),
        Table(
            "Each home from the worst change on, with before in brackets", ["", "Change", SAVING.title, *_BESIDE], each
        ),
    ]
