"""What is too large is refused, and what is only large is read, within the service's 768 MiB."""

import json
import resource

import numpy as np
import pytest
from support import edged


def within_the_limit(*arguments):
    return edged(*arguments, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_DATA, (768 * 2**20,) * 2))


TOO_LARGE = {
    "a wide header": (lambda: "time,room_c" + ",ab" * 20_000_000 + "\n2026-01-01T00:00Z,1\n", "limit of 1 MiB"),
    "many cells": (lambda: "time" + ",ab" * 1500 + "\n2026-01-01T00:00Z,1\n" * 30_000, "40,000,000 cells"),
    "many rows": (lambda: "entity_id,state,last_changed\n" + "a,1,2026-01-01\n" * 5_000_001, "5,000,000 rows"),
    "empty lists": (lambda: "[" + "[]," * 22_000_000 + "[]]", "limit of"),
    "empty elements": (lambda: "<a>" + "<b/>" * 7_000_000 + "</a>", "limit of 2,000,000 values"),
}


@pytest.mark.parametrize(("command", "kind"), [*(("inspect", kind) for kind in TOO_LARGE), ("assess", "empty lists")])
def test_an_oversized_file_is_refused_with_its_limit(tmp_path, command, kind):
    content, said = TOO_LARGE[kind]
    (file := tmp_path / "file").write_text(content())
    done = within_the_limit(command, file)
    file.unlink()
    assert done.returncode == 2 and said in done.stderr and len(done.stderr) < 400


@pytest.mark.parametrize(("res_w", "status"), [(0, "optimal"), (1500, "feasible")])
def test_a_case_at_the_limits_gets_an_answer(tmp_path, res_w, status):
    kept, paths = np.linspace(0.9, 0.995, 64), np.random.default_rng(0).uniform(0, 1 / 8, (64, 16))
    model = {"A": np.diag(kept), "B": (1 - kept) * 0.012, "D": (1 - kept)[:, None] * paths, "C": np.full(64, 1 / 64)}
    case = {"model": {name: part.tolist() for name, part in model.items()}, "x0": [21] * 64, "comfort_c": [19, 24]}
    case |= {"forecast": [[0] * 16] * 288, "forecast_error_bound": [2] * 16, "window": {"start": 0, "steps": 288}}
    case |= {"baseline_w": [1800 - res_w / 2] * 288, "res_available_w": [res_w] * 288, "alpha": 0.1}
    (tmp_path / "case.json").write_text(json.dumps(case | {"power_max_w": 5000, "ramp_max_w": 2000}))
    assert json.loads(within_the_limit("assess", tmp_path / "case.json").stdout)["status"] == status


def test_a_year_of_home_assistants_history_is_read_whole(tmp_path):
    times = np.datetime_as_string(np.datetime64("2025-01-01T00:00:17") + np.arange(365 * 1440).astype("m8[m]"))
    with (file := tmp_path / "year.csv").open("w") as export:
        export.write("entity_id,state,last_changed\n")
        for name, least in {"room_temperature": 20, "outdoor_temperature": 2, "heat_pump_power": 900}.items():
            export.writelines(f"sensor.{name},{least + k % 7 / 2},{time}.000Z\n" for k, time in enumerate(times))
    rows = within_the_limit("inspect", file).stdout.splitlines()
    file.unlink()
    assert len(rows) == 1 + 365 * 1440 and rows[-1] == "2025-12-31T23:59:17Z,4,22,902"
