"""`--plant boptest:URL`, against a stand-in."""

import contextlib
from dataclasses import replace

import pytest
from fake_boptest import AREA_M2, DAY_S, serving
from support import harness

from edged.base import InputError
from hil.plants.boptest.house import BoptestHouse
from hil.plants.choice import check_plant
from hil.trial import Trial

IN_2020 = 1.58e9


def test_edged_keeps_boptests_band_and_the_result_has_boptests_own_kpis(tmp_path):
    with serving() as server:
        flags = "--start", "2019-01-17", "--hours", 24, "--in-process", "--no-requests"
        kpis = harness("run", tmp_path, "--plant", f"boptest:{server.url}", *flags)
    case = server.ended[-1]
    assert not server.running and case.time == 17 * DAY_S
    assert kpis["boptest"] == {name: case.kpis[name] for name in ("tdis_tot", "ener_tot", "cost_tot")}
    assert kpis["import_kwh"] == pytest.approx(AREA_M2 * case.kpis["ener_tot"], rel=0.02)
    assert kpis["cost"] == pytest.approx(AREA_M2 * case.kpis["cost_tot"], rel=0.02)
    assert case.kpis["tdis_tot"] < 2 and kpis["peak_import_kwh"] < kpis["import_kwh"] / 12
    assert f"<td>{case.kpis['cost_tot']:.3f}" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("power_w", [0, 100, 1500, 3500])
def test_the_house_draws_the_mean_power_that_it_is_given(power_w):
    with serving() as server, contextlib.closing(BoptestHouse(server.url, 0)) as house:
        for seconds in [55, 245] * 24:
            house.step(power_w, seconds)
        assert house.scores()["ener_tot"] * AREA_M2 * 1000 / 2 == pytest.approx(power_w, abs=10)


@pytest.mark.parametrize(
    ("status", "change", "said"),
    [
        (500, {}, "HTTP 500"),
        (200, {"reaTZon_y": 21.0}, "reaTZon_y"),
        (200, {"reaPFan_y": None}, "reaPFan_y"),
        (200, {"time": 0}, "its clock is at 0 s"),
    ],
)
def test_an_answer_that_cannot_be_right_is_named_and_the_worker_is_freed(status, change, said):
    with serving(
        lambda call, usual, payload: (status, payload | change) if call == "advance" else (usual, payload)
    ) as server:
        with contextlib.closing(BoptestHouse(server.url, 0)) as house, pytest.raises(InputError, match=said):
            house.step(1000, 300)
        assert not server.running


def test_what_is_wrong_with_a_trial_is_named_before_it_runs():
    with serving() as server:
        trial = Trial(plant=f"boptest:{server.url}")
        for change, said in [
            ({"plant": "boptest:"}, "needs an address"),
            ({"plant": f"boptest:{server.url.removeprefix('http://')}"}, "needs an address"),
            ({"plant": f"boptest:{server.url}/docs"}, "HTTP 404.*is this BOPTEST"),
            ({"fee_per_kwh": 0.1}, "its own weather and prices"),
            ({"start": IN_2020}, "that of 2019"),
        ]:
            with pytest.raises(InputError, match=said):
                check_plant(replace(trial, **change))
    with pytest.raises(InputError, match="cannot be reached"):
        check_plant(trial)
