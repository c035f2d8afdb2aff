"""The street, through the command line."""

import json
import os
import re
from collections import Counter
from dataclasses import replace
from pathlib import Path

import pytest
from support import edged, harness

from hil.experiments.street.drawn import street
from hil.experiments.street.measure import measure
from hil.report.street.tables import spread
from hil.trial import Trial

SHORT = "--seed", 3, "--days", 2


def run(out, *flags):
    return harness("street", out, *SHORT, *flags, result="street.json")["homes"]


@pytest.fixture(scope="module")
def by_the_rule(tmp_path_factory):
    run(out := tmp_path_factory.mktemp("rule"), "--homes", 5, "--controller", "rule", "--reference", "stop")
    return out


def test_a_home_follows_from_the_seed_and_its_number_and_every_lever_meets_every_tariff():
    many, few, other = (street(Trial(), homes, seed, (), ()) for homes, seed in ((60, 1), (7, 1), (60, 2)))
    assert many[:7] == few and not {case.trial.seed for case in many} & {case.trial.seed for case in other}
    assert list(Counter(tuple(case.groups.values()) for case in many).values()) == [4] * 15
    assert len({case.trial.weather for case in many}) > 10 and all(case.trial.cold_start for case in many)


def test_edged_runs_beside_every_reference_and_gives_the_same_alone_as_side_by_side(tmp_path):
    homes = run(tmp_path, "--homes", 2, "--requests")
    assert run(tmp_path / "again", "--homes", 1, "--requests") == {"1-cap-dayahead": homes["1-cap-dayahead"]}
    assert [home["runs"]["selling"]["falsely_delivered"] for home in homes.values()] == [0, 0]
    for home in homes.values():
        saved = {name: figures["saving_percent"] for name, figures in home["runs"].items()}
        assert saved["optimum"] >= saved["best_rule"] > saved["pump"] == 0
        assert home["runs"]["stop"]["peak_import_kwh"] < home["runs"]["pump"]["peak_import_kwh"]
    report = (tmp_path / "report.html").read_text()
    assert all(words in report for words in ("<svg", "Offset alone", "Three-rate", "Writes a day", "Best rule"))
    assert not (tmp_path / "1-cap-dayahead" / "model.json").exists() and not re.search(r'(src|href)="(?!#)', report)


def test_two_runs_are_compared_home_by_home(by_the_rule, tmp_path):
    run(tmp_path, "--homes", 3, "--controller", "pump", "--reference", "pump")
    done = edged("compare", tmp_path, by_the_rule / "street.json", "--out", tmp_path / "both", module="hil")
    homes = json.loads((by_the_rule / "street.json").read_text())["homes"]
    for name, home in list(homes.items())[:3]:
        assert re.search(rf"{name} +{re.escape(format(home['runs']['ours']['saving_percent'], '+z.1f'))} ", done.stdout)
    assert "4-sgready" not in done.stdout and "After, less before" in (tmp_path / "both" / "report.html").read_text()


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda home: home["about"].update(seed=1), "not the same home"),
        (lambda home: home["runs"]["pump"].update(cost=999), "the same harness and prices"),
        (lambda home: home["runs"].pop("pump"), "lacks the run"),
        (lambda home: home.pop("days"), "days: Field required"),
    ],
)
def test_streets_that_differ_are_not_compared(by_the_rule, tmp_path, spoil, cause):
    other = json.loads((by_the_rule / "street.json").read_text())
    spoil(other["homes"]["1-cap-dayahead"])
    (tmp_path / "street.json").write_text(json.dumps(other))
    done = edged("compare", by_the_rule, tmp_path, module="hil", cwd=tmp_path)
    assert done.returncode == 2 and cause in done.stderr and not (tmp_path / "out").exists()


def test_the_manuals_controller_of_levers_runs_down_the_street(tmp_path):
    page = (Path(__file__).parents[3] / "docs" / "guides" / "researcher.md").read_text()
    (tmp_path / "mine.py").write_text(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1])
    flags = *re.search("```sh\nedged-hil (.*)", page)[1].split(), *SHORT, "--homes", 5, "--reference", "pump"
    assert edged(*flags, "--out", tmp_path, module="hil", cwd=tmp_path).returncode == 0
    homes = json.loads((tmp_path / "street.json").read_text())["homes"]
    assert all(homes[name]["runs"]["ours"]["writes"] for name in ("2-offset-threerate", "5-power-threerate"))


def test_the_worst_twentieth_and_the_interval():
    found = spread(range(40), more_is_worse=False)
    assert (found.mean, found.worst, spread(range(40), more_is_worse=True).worst) == (19.5, 0.5, 38.5)
    assert (found.low, found.high) == pytest.approx((19.5 - 3.6, 19.5 + 3.6), abs=0.3)  # 1.96 standard errors.


@pytest.mark.parametrize(
    ("command", "flags", "figure"),
    [
        ("learning", ("--only", "light", "--seeds", 1, "--hours", 6), "true_k_per_kw"),
        ("street", ("--homes", 5, "--only", 5, "--days", 1, "--controller", "emhass", "--reference", "pump"), "plans"),
    ],
)
def test_an_experiment_adds_its_own_figures_to_the_report(tmp_path, command, flags, figure):
    if "emhass" in flags and "EMHASS_DIR" not in os.environ:
        pytest.skip("EMHASS_DIR is not set")
    (home,) = harness(command, tmp_path, *flags, result=f"{command}.json")["homes"].values()
    assert home["extras"][figure] > 0 and figure in (tmp_path / "report.html").read_text()


def test_a_frost_is_no_time_to_probe(tmp_path):
    """Each block and each boost would call the heater of this switched pump."""
    (case,) = (
        one for one in street(Trial(hours=72, in_process=True, requests=False), 4, 21, (), ()) if "sgready" in one.name
    )
    runs = measure(replace(case, trial=replace(case.trial, colder_k=14)), tmp_path, lambda _: None).runs
    assert runs["pump"].backup_kwh > 10 and runs["ours"].backup_kwh < 1.15 * runs["pump"].backup_kwh
