"""Whole runs, through the command line."""

import csv
import json
import re
from dataclasses import replace

import pytest
from support import T0, an_offer, harness, needs

from edged.market.messages import OfferMessage, ReportMessage, ResponseMessage, StatusMessage
from hil.bench.cases import random_case, winter_day_case
from hil.bench.steps import default_mode
from hil.experiments.soak.verdict import Witness, verdict
from hil.market.deal import Deal
from hil.report.outcome import COLUMNS, Outcome
from hil.trial import Trial


def on_the_study(data, energym):
    return "--plant", "energym:SimpleHouseRad-v0", "--energym", energym, "--inputs", data / "study" / "inputs.csv"


def test_a_day_in_guaranteed_mode_keeps_its_promises_and_beats_the_thermostat_at_peak(tmp_path):
    kpis = harness("run", tmp_path, "--hours", 24, "--seed", 4, "--meter", "--compare")
    assert (
        kpis["requests_delivered"] == kpis["requests_accepted"] > 1
        and kpis["discomfort_kh"] == kpis["requests_rejected"] == 0
    )
    assert (
        kpis["peak_import_kwh"]
        < 0.8 * json.loads((tmp_path / "thermostat" / "kpis.json").read_text())["peak_import_kwh"]
    )
    trace = list(csv.DictReader((tmp_path / "trace.csv").read_text().splitlines()))
    capped = [row for row in trace if row["cap_w"]]
    assert len(trace) == 288 and capped and all(float(row["grid_w"]) <= float(row["cap_w"]) + 1 for row in capped)
    report = (tmp_path / "report.html").read_text()
    assert report.count("<svg") == 6 and not re.search(r'(src|href)="(?!#)', report)


def test_the_papers_mode_runs_on_the_built_in_house(tmp_path):
    kpis = harness("run", tmp_path, "--hours", 16, "--mode", "paper", "--scenario", 2)
    assert kpis["requests_delivered"] == kpis["requests_accepted"] > 1 and kpis["min_room_c"] >= 19


@pytest.mark.parametrize("pump", ["nibe", "daikin", "lambda", "idm"])
def test_each_kind_of_pump_is_steered_through_its_own_registers(tmp_path, pump):
    kpis = harness("run", tmp_path, "--hours", 16, "--in-process", "--pump", pump, "--start", "2019-01-20")
    assert kpis["requests_delivered"] == kpis["requests_accepted"] and kpis["discomfort_kh"] <= 0.1
    assert (kpis["gamma1_sum_w"] + kpis["requests_accepted"] > 0) == (pump in ("nibe", "daikin"))
    assert ("device_cannot_be_capped" in (tmp_path / "daemon.log").read_text()) == (pump in ("lambda", "idm"))


def test_from_a_cold_start_the_daemon_learns_and_makes_its_first_offer(tmp_path):
    kpis = harness("run", tmp_path, "--hours", 110, "--in-process", "--cold-start", "--seed", 2, "--no-requests")
    events = [json.loads(line) for line in (tmp_path / "daemon.log").read_text().splitlines()]
    adopted = next(k for k, event in enumerate(events) if event["event"] == "model_adopted")
    assert {event["reason"] for event in events[:adopted] if event["event"] == "offer"} == {"learning"}
    assert {event["control"] for event in events[:adopted] if event["event"] == "status"} == {
        "own_control",
        "thermostat",
    }
    assert kpis["gamma1_sum_w"] > 0


@pytest.mark.parametrize(
    "flags", [("--days", 1, "--faults", 25, "--seed", 2), ("--days", 3, "--faults", 80, "--in-process")]
)
def test_a_short_soak(tmp_path, flags):
    needs("mosquitto")
    results = harness("soak", tmp_path, *flags, result="soak.json")
    assert len(results["by_kind"]) >= 24 and results["requests_accepted"] and results["with_several"]


def test_a_small_fleet_meets_its_target(tmp_path):
    needs("mosquitto")
    assert harness("fleet", tmp_path, "--sites", 2, result="fleet.json")["met_in_every_step"]


def test_the_benchmark_writes_its_ratios(tmp_path):
    cases = [*(winter_day_case(hour, bound=(2, 50)) for hour in (2, 8, 12)), *map(random_case, range(4))]
    (file := tmp_path / "cases.jsonl").write_text("".join(json.dumps(case) + "\n" for case in cases))
    flags = "--only=assessment", "--only=feedback", "--baseline-cases=1", "--cases", file
    results = harness("bench", tmp_path, *flags, result="bench.json")
    assert results["assessment"][file.name]["certified"] == len(cases) and len(results["feedback"]) == 2
    assert all(-0.001 < row["stored_p_loss"] <= row["no_p_loss"] for row in results["feedback"].values())


def test_the_benchmark_times_the_steps_of_a_real_run():
    steps = default_mode(18)
    assert steps["fast step, cycle"]["calls"] == 18 * 12 and steps["rolling offer"]["fit_gurobi"] > 0


def test_the_judges_can_fail():
    deal = Deal(
        "r",
        OfferMessage.of(an_offer()),
        [1000.0] * 4,
        ResponseMessage(request_id="r", status="accepted", reason="ok", detail=""),
    )
    step = dict.fromkeys(COLUMNS, 1200.0) | {
        "room_end_c": 13.0,
        "is_peak": 0,
        "starts": 0,
        "writes": 0,
        "export_per_kwh": 0,
    }
    steps = {T0 + 300.0 * k: step for k in range(6)}
    outcome, witness = Outcome(replace(Trial(), hours=0.5), steps, [], [deal]), Witness(lambda: 0)
    assert (outcome.kpis()["requests_delivered"], outcome.kpis()["discomfort_kh"]) == (0, 3)
    assert set(verdict(outcome, witness, set(steps))["failures"]) == {
        "never_reported",
        "forgotten",
        "below_the_safety_floor",
    }
    for status in ("delivered", "unverified"):
        witness.hear("", ReportMessage.model_construct(request_id="r", status=status, cap_w=[0.0] * 4))
    assert {"reported_untruthfully", "reported_two_ways", "wrong_cap"} < set(
        verdict(outcome, witness, set())["failures"]
    )
    witness.cancelled_at["r"], witness.overtaken = T0 + 600, {"r"}
    for status in ("accepted", "rejected"):
        witness.hear("", ResponseMessage(request_id="r", status=status, reason="ok", detail=""))
    failures = verdict(outcome, witness, set(steps))["failures"]
    assert {"cancel_lost", "answered_two_ways", "accepted_after_its_cancel"} < set(failures)


@pytest.mark.parametrize(("scenario", "peak_kwh"), [(1, 14.93), (5, 14.19)])
def test_the_published_study_is_reproduced_on_energym(data, energym, tmp_path, scenario, peak_kwh):
    kpis = harness("run", tmp_path, *on_the_study(data, energym), "--mode", "paper", "--scenario", scenario)
    assert kpis["peak_import_kwh"] == pytest.approx(peak_kwh, abs=0.3)
    assert kpis["min_room_c"] == pytest.approx(18.4, abs=0.15) if scenario == 5 else kpis["min_room_c"] >= 19


def test_guaranteed_mode_draws_far_less_than_the_paper_at_peak_on_energym(data, energym, tmp_path):
    kpis = harness("run", tmp_path, *on_the_study(data, energym), "--in-process")
    assert kpis["peak_import_kwh"] <= 7.5 and kpis["cost"] <= 13 and abs(kpis["mean_room_c"] - 21) <= 0.15
    assert kpis["discomfort_kh"] == 0 and kpis["requests_delivered"] == kpis["requests_accepted"] > 0


def test_the_witness_knows_since_when_the_site_has_been_online():
    now, since = [0], []
    witness = Witness(lambda: now[0])
    for now[0], state in enumerate(["online", "online", "degraded", "online", "online"]):
        witness.hear("", StatusMessage(state=state, reasons=[]))
        since.append(witness.online_since)
    assert since == [0, 0, float("inf"), 3, 3]
