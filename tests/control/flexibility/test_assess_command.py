import json
import os
import re
from pathlib import Path

import numpy as np
import pytest
from support import edged

from edged import api
from hil.bench.cases import random_case, winter_day_case


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"x0": [20, 21]}, "x0"),
        ({"x0": [float("nan")]}, "x0"),
        ({"comfort_c": [24, 19]}, "comfort_c: the band is reversed"),
        ({"forecast": [[0, 0]] * 289}, "forecast: .* 288"),
        ({"forecast": [[0, 0]] * 23 + [[0]]}, "forecast"),
        ({"baseline_w": [-1] * 24}, "baseline_w"),
        ({"window": {"start": 20, "steps": 5}}, "window"),
        ({"alpha": "much"}, "alpha"),
        ({"forecast_error_bound": [1]}, "forecast_error_bound"),
        ({"forecast_error_bound": None, "forecast_error_polytope": {"H": [[1, 0]], "g": [1]}}, "empty or unbounded"),
        ({"model": {"A": [[9.0]], "B": [1], "D": [[1, 1]], "C": [1]}}, "model.A"),
    ],
)
def test_a_bad_case_names_its_field(changes, named):
    with pytest.raises(api.InputError, match=named):
        api.assess(winter_day_case(0) | changes)


def test_a_bad_case_is_named_and_the_others_are_still_answered(tmp_path):
    cases = [winter_day_case(0), winter_day_case(2) | {"x0": []}, winter_day_case(4) | {"x0": [10.0]}]
    (tmp_path / "cases").write_text("\r\n".join(map(json.dumps, cases)), encoding="utf-16")
    done = edged("assess", tmp_path / "cases", "--policy")
    first, last = map(json.loads, done.stdout.splitlines())
    assert (first["id"], first["status"], last["status"], last["policy"]) == (
        "winter-0h",
        "optimal",
        "infeasible",
        None,
    )
    assert [np.shape(first["policy"][name]) for name in "vKP"] == [(24,), (24, 24), (24, 48)]
    assert done.returncode == 2 and "line 2: case 'winter-2h': x0" in done.stderr and "Traceback" not in done.stderr


@pytest.mark.parametrize("licence", ["too small", "broken"])
def test_when_the_licence_refuses_the_open_solvers_go_on_and_it_is_said_once(tmp_path, licence):
    case = winter_day_case(10) | {"res_available_w": [800.0] * 24, "ramp_max_w": 250}
    (tmp_path / "cases").write_text(json.dumps([case, case], indent=1))
    (tmp_path / "gurobi.lic").write_text("TYPE=NODE\nEXPIRATION=2001-01-01\n")
    broken = {"GRB_LICENSE_FILE": str(tmp_path / "gurobi.lic")} if licence == "broken" else {}
    done = edged("assess", tmp_path / "cases", "--solver", "gurobi", env=os.environ | broken)
    assert [json.loads(line)["status"] for line in done.stdout.splitlines()] == ["optimal"] * 2
    assert done.stderr.count("going on with the open solvers") == 1


def test_the_python_api_takes_arrays():
    case = random_case(3, 6)
    assert (
        api.assess(case | {"baseline_w": np.array(case["baseline_w"])})["objective_w"]
        == api.assess(case)["objective_w"]
    )


def test_the_manuals_example_runs(capsys):
    exec(re.search(r"```python\n(.*?)```", (Path(__file__).parents[3] / "docs" / "api.md").read_text(), re.DOTALL)[1])
    assert capsys.readouterr().out.startswith("optimal ")
