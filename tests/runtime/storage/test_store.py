import csv
import json
import sqlite3
import subprocess
import sys
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from support import T0, an_offer, edged, site_file

from edged.base.clock import SteppedClock
from edged.base.errors import InputError
from edged.config import load_config
from edged.control.outlook.comfort import Wishes
from edged.control.promises.commitments import Commitment
from edged.control.promises.judging import Answer, rejected
from edged.control.pump import Heater
from edged.control.slow_step import Work, slow_step
from edged.runtime.daemon import Daemon
from edged.runtime.storage import stored_feedback
from edged.runtime.storage.database import FILE_NAME, Database
from edged.runtime.storage.lock import only_daemon_in
from edged.runtime.storage.store import MIGRATIONS, Store
from edged.runtime.timing.timekeeping import Timekeeper

YES = Answer("accepted", "ok", "")
KEPT = Commitment("r", an_offer(), (1000.0,) * 4, (None,) * 4)


def restored_from_version_1(tmp_path, change=""):
    (tmp_path / "state").mkdir()
    with closing(sqlite3.connect(tmp_path / "state" / FILE_NAME)) as db:
        db.executescript((Path(__file__).parent / "state-v1.sql").read_text() + change)
    site = Daemon(load_config(site_file(tmp_path)), Store(tmp_path / "state"))
    site.memory.restore()
    return site


def test_a_database_of_version_1_opens_whole_and_through_a_later_migration(tmp_path):
    site, path = restored_from_version_1(tmp_path), tmp_path / "state" / FILE_NAME
    assert site.store.db.set_aside is None
    assert site.control.ledger.commitments == {"r": KEPT} and site.control.ledger.offers == {"o1": an_offer()}
    assert site.control.wishes == Wishes(22, away=True) and site.control.limit.max_import_w == 4200
    assert (
        site.control.state.model.dynamics.A.shape == (2, 2) and site.store.history(T0, T0 + 300, 300).room_c[0] == 20.5
    )

    site.store.db.close()
    failing = Database(path, (*MIGRATIONS, "ALTER TABLE history ADD flow_c REAL; INSERT INTO state VALUES (1, NULL)"))
    assert failing.problem and Store(path.parent).open_commitments() == [KEPT]
    later = Database(path, (*MIGRATIONS, "ALTER TABLE history ADD flow_c REAL"))
    assert later.select("SELECT room_c, flow_c FROM history") == [(20.5, None)]
    with pytest.raises(InputError, match="written by a newer edged"):
        Store(path.parent)


def test_the_history_of_version_1_is_exported_before_the_daemon_has_migrated_it_and_goes_on_after(tmp_path):
    (tmp_path / "state").mkdir()
    with closing(sqlite3.connect(tmp_path / "state" / FILE_NAME)) as db:
        db.executescript((Path(__file__).parent / "state-v1.sql").read_text())
    assert edged("export", "--config", site_file(tmp_path), "--out", tmp_path / "out").returncode == 0
    (row,) = csv.DictReader((tmp_path / "out" / "history.csv").read_text().splitlines())
    assert (row["room_c"], row["tank_c"]) == ("20.5", "")
    store = Store(tmp_path / "state")
    store.add_step(T0 + 300, {"room_c": 20.6, "heating_w": 5000, "backup_w": 2000, "tank_c": 48})
    assert store.flush()
    history = Store(tmp_path / "state").history(T0, T0 + 600, 300)
    assert (list(history.room_c), history.column("tank_c")[1], history.heating_w[1]) == ([20.5, 20.6], 48, 4000)


@pytest.mark.parametrize("at", [0, -4096], ids=["header", "last page"])
def test_a_damaged_database_is_set_aside_and_what_can_be_read_is_kept(tmp_path, at):
    store = Store(tmp_path)
    store.record("r", YES, KEPT, durable=True)
    for step in range(2000):
        store.add_step(T0 + 300 * step, {"room_c": 20.5})
    store.flush(), store.db.close()
    if at:  # As an earlier release left it.
        (tmp_path / "backup.sqlite3").unlink()
    content = bytearray((tmp_path / FILE_NAME).read_bytes())
    content[at : at + 100] = b"\xff" * 100
    (tmp_path / FILE_NAME).write_bytes(content)
    store = Store(tmp_path)
    assert store.db.set_aside.read_bytes() == content and store.db.problem is None
    assert store.open_commitments() == [KEPT] and len(store.steps(0, 2 * T0)) >= (1800 if at else 2000)
    assert store.record("r2", YES, replace(KEPT, request_id="r2"), durable=True)


@pytest.mark.parametrize("value", ["substr({}, 2)", "replace({}, ':', ':null,\"x\":')", "CAST(x'ff' AS TEXT)"])
@pytest.mark.parametrize(
    ("table", "column"), [("state", "value"), ("offers", "offer"), ("requests", "commitment"), ("models", "model")]
)
def test_damage_inside_one_value_costs_that_row_and_not_the_start(tmp_path, table, column, value):
    site = restored_from_version_1(tmp_path, f"UPDATE {table} SET {column} = {value.format(column)};")
    kept = {
        "state": site.control.wishes.away,
        "offers": site.control.ledger.offers,
        "requests": site.control.ledger.commitments,
        "models": site.store.latest_model(""),
        "history": site.store.steps(0, 2 * T0),
    }
    assert [name for name, found in kept.items() if not found] == [table]
    assert site.store.db.unreadable == {table} and site.store.db.set_aside is None


def test_history_waits_in_memory_and_outlasts_a_full_disk(tmp_path):
    store = Store(tmp_path)
    store.db._db.execute(f"PRAGMA max_page_count={store.db.select('PRAGMA page_count')[0][0]}")
    for step in range(1000):
        store.add_step(T0 + 300 * step, {"room_c": 20.5})
    assert not store.flush() and "full" in store.db.problem and store.db.set_aside is None
    assert len(store.steps(0, 2 * T0)) == 1000 and not Store(tmp_path, read_only=True).steps(0, 2 * T0)
    store.db._db.execute("PRAGMA max_page_count=100000")
    assert store.flush() and len(Store(tmp_path, read_only=True).steps(0, 2 * T0)) == 1000


def test_pruning_keeps_whatever_is_open_or_unreported(tmp_path):
    store = Store(tmp_path)
    for name, state in (("open", "running"), ("unsent", "delivered"), ("done", "delivered")):
        store.record(name, YES, replace(KEPT, request_id=name, state=state), durable=True)
    store.mark_reported("done")
    for number in range(1500):
        store.record(f"bad{number}", rejected("late", ""), None, durable=False)
        if number % 500 == 0:
            store.flush()
    store.add_step(T0, {}), store.add_step(T0 + 20 * 86400, {})
    store.prune(T0 + 21 * 86400, days=14)
    assert {kept.request_id for kept in store.commitments()} == {"open", "unsent"} and len(store.steps(0, 2 * T0)) == 1
    assert store.entry("bad1499") and not store.entry("bad0")


def test_two_daemons_cannot_share_a_state_folder(tmp_path):
    with only_daemon_in(tmp_path / "state"):
        done = edged("run", "--config", site_file(tmp_path))
    assert done.returncode == 2 and "another edged is running" in done.stderr


def test_export_writes_csv_in_which_text_stays_text(tmp_path):
    (tmp_path / "state").mkdir()
    store = Store(tmp_path / "state")
    store.add_step(T0, {"room_c": 20.5, "price_per_kwh": -0.05})
    name = '=SUM(A1),"x"\n'
    store.record(name, YES, replace(KEPT, request_id=name, state="breached", metered_w=(0, 1500, 0, 0)), durable=True)
    assert edged("export", "--config", site_file(tmp_path), "--out", tmp_path).returncode == 0
    history, deliveries = (
        list(csv.DictReader((tmp_path / f"{n}.csv").open(newline=""))) for n in ("history", "deliveries")
    )
    assert (history[0]["time"], history[0]["price_per_kwh"]) == ("2026-01-01T00:00:00Z", "-0.05")
    assert [deliveries[1][key] for key in ("request_id", "status", "cap_w", "import_w")] == [
        f"'{name}",
        "breached",
        "1000.0",
        "1500.0",
    ]
    assert edged("inspect", tmp_path / "history.csv").stdout.splitlines()[1] == "2026-01-01T00:00:00Z,-0.05,20.5"


def test_a_brief_leap_of_the_clock_does_not_stop_offers_until_that_date():
    clock = SteppedClock(T0)
    keeper = Timekeeper(clock)

    def run_for(minutes, leap_s=0):
        clock.time += leap_s
        for _ in range(minutes):
            clock.time, clock.elapsed_s = clock.time + 60, clock.elapsed_s + 60
            keeper.stepped()
        return keeper.is_trusted

    assert [run_for(70), run_for(20, 30 * 86400), run_for(20, -30 * 86400), run_for(45)] == [True, False, False, True]
    true_time = clock.time + 10 * 60 + 50
    run_for(10, 30 * 86400)
    clock.elapsed_s += 50
    assert keeper.best_guess() == true_time


def test_a_restart_on_a_full_disk_still_knows_its_promises_and_no_rejection_replaces_one(tmp_path):
    store = Store(tmp_path)
    store.record("r", YES, KEPT, durable=True)
    store.record("r", rejected("unknown_offer", ""), None, durable=False)
    store.flush(), store.db.close()
    script = "import resource, sys, pathlib; from edged.runtime.storage.store import Store; "
    script += "resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0)); "
    script += "print(Store(pathlib.Path(sys.argv[1])).entry('r')[0].status)"
    assert subprocess.run([sys.executable, "-c", script, tmp_path], capture_output=True, text=True).stdout.endswith(
        "\naccepted\n"
    )


def test_a_key_that_is_changed_in_the_configuration_outranks_the_owners_older_control(tmp_path):
    def restarted(wishes=None, **comfort):
        site = Daemon(load_config(site_file(tmp_path, comfort=comfort)), Store(tmp_path))
        site.memory.restore()
        site.control.wishes = wishes or site.control.wishes
        site.memory.save()
        return site.control.wishes

    chosen = restarted(Wishes(22.5, away=True))
    assert restarted() == chosen
    assert restarted(setpoint_c=20, opt_out=True) == Wishes(20, away=True, opt_out=True)
    assert restarted() == Wishes(21, away=True)


def test_a_restart_does_not_forget_what_calls_the_heater(tmp_path):
    before, after = (Daemon(load_config(site_file(tmp_path)), Store(tmp_path)) for _ in range(2))
    before.memory.restore()
    habits = replace(before.control.state.habits, heater_seen=Heater(0.3, float("inf"), 0.8, 4.5))
    before.control.state = replace(before.control.state, habits=habits)
    before.memory.save()
    after.memory.restore()
    assert after.control.state.habits.heater_seen == habits.heater_seen


@pytest.mark.parametrize("command", ["export", "precompute"])
def test_a_state_that_cannot_be_reached_is_named_without_a_traceback(tmp_path, command):
    (tmp_path / "state").symlink_to("state")
    done = edged(command, "--config", site_file(tmp_path))
    assert done.returncode == 2 and done.stderr.startswith(f"error: {tmp_path / 'state' / FILE_NAME}: ")


def test_a_history_that_is_asked_for_again_has_the_steps_written_and_pruned_since(tmp_path):
    store = Store(tmp_path)

    def rooms_c(since, until):
        return store.history(T0 + 300 * since, T0 + 300 * until, 300).room_c.tolist()

    for step in range(3):
        store.add_step(T0 + 300 * step, {"room_c": 20 + step})
        assert rooms_c(0, step + 1) == [20, 21, 22][: step + 1]
    assert (rooms_c(1, 3), rooms_c(0, 2), rooms_c(0, 3)) == ([21, 22], [20, 21], [20, 21, 22])
    store.add_step(T0 + 300, {"room_c": 18})
    assert rooms_c(0, 3) == [20, 18, 22]
    store.prune(T0 + 14 * 86400 + 1, days=14)
    assert rooms_c(0, 3) == [18, 22]


def test_the_configuration_model_and_policies_that_the_first_release_wrote_are_used_as_they_are():
    folder = Path(__file__).parent / "release-1"
    site = Daemon(load_config(folder / "site.toml"), Store(None))
    site.memory.restore()
    control, stored = site.control, stored_feedback.load(folder)
    work = Work(calibrate_on=site.store.history(T0, T0, 300), stored=stored)
    prepared = slow_step(control.controller, control.state, control.terms(T0), work, None, None)
    assert prepared.library is stored and len(stored.policies) == 6 and control.state.model.kind == "rc3"


def test_a_commitment_is_stored_as_the_first_release_stored_it(tmp_path):
    site = restored_from_version_1(tmp_path)
    (before,) = site.store.db.select("SELECT commitment FROM requests WHERE request_id = 'r'")[0]
    site.control.terms(T0)
    site.store.record("r", YES, site.control.ledger.commitments["r"], durable=True)
    (after,) = site.store.db.select("SELECT commitment FROM requests WHERE request_id = 'r'")[0]
    before, after = json.loads(before), json.loads(after)
    after = {name: after[name] for name in before} | {"offer": {name: after["offer"][name] for name in before["offer"]}}
    assert after == before


def test_a_read_that_fails_once_costs_no_history_afterwards(tmp_path):
    store = Store(tmp_path)
    store.add_step(T0, {"room_c": 20}), store.flush()
    store.db._db.set_progress_handler(lambda: True, 1)
    assert not len(store.history(T0, T0 + 300, 300).room_c)
    store.db._db.set_progress_handler(None, 1)
    assert store.flush() and store.history(T0, T0 + 300, 300).room_c.tolist() == [20]


def test_a_stored_field_that_no_longer_fits_costs_neither_the_limit_nor_itself(tmp_path):
    site = restored_from_version_1(tmp_path, "UPDATE state SET value = json_set(value, '$.estimate', 'other');")
    assert site.control.limit.max_import_w == 4200 and site.control.wishes.away
    site.memory.save(at_once=True)
    assert '"other"' in Store(tmp_path / "state").get("controller/unreadable")


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    """As a kill leaves it: with the latest rows only in the log."""
    store = Store(folder := tmp_path_factory.mktemp("sound"))
    wide = an_offer(baseline_w=(2000.123456,) * 288, max_reduction_w=(1000.123456,) * 288)
    for step in range(6000):
        store.add_step(T0 + 300 * step, {"room_c": 20 + step / 1000, "heating_w": -step})
        if step % 1000 == 999:
            store.record(f"r{step}", YES, Commitment(f"r{step}", wide, (5.5,) * 288, (None,) * 288), durable=True)
    store.db.select("PRAGMA wal_checkpoint(TRUNCATE)")
    for state in ("accepted", "running"):
        store.record("r", YES, replace(KEPT, state=state), durable=True)
    files = {suffix: (folder / f"{FILE_NAME}{suffix}").read_bytes() for suffix in ("", "-wal")}
    files |= {suffix: (folder / suffix).read_bytes() for suffix in ("backup.sqlite3", "backup.sqlite3-wal")}
    return lambda: (files, store.steps(0, 2 * T0), store.commitments())


def recovered(folder, files):
    for suffix, content in files.items():
        (folder / (suffix if "backup" in suffix else f"{FILE_NAME}{suffix}")).write_bytes(content)
    store, files = Store(folder), {suffix: content for suffix, content in files.items() if "backup" not in suffix}
    if store.db.set_aside:
        assert {suffix: Path(f"{store.db.set_aside}{suffix}").read_bytes() for suffix in files} == files
    return store


def test_with_its_header_and_schema_gone_every_row_is_still_recovered(tmp_path, sound):
    files, steps, commitments = sound()
    store = recovered(tmp_path, files | {"": bytes(3 * 4096) + files[""][3 * 4096 :]})
    assert store.db.set_aside and (store.steps(0, 2 * T0), store.commitments()) == (steps, commitments)
    store.db.close()
    assert Store(tmp_path).db.set_aside == store.db.set_aside


@pytest.mark.parametrize("main", [{"": b""}, {}])
def test_an_emptied_or_removed_database_comes_back_from_the_backup(tmp_path, sound, main):
    store = recovered(tmp_path, main | {name: content for name, content in sound()[0].items() if name})
    assert store.db.set_aside and store.entry("r")[1].state == "running"


def test_with_no_backup_the_rows_on_both_sides_of_a_damaged_page_and_in_the_log_are_kept(tmp_path, sound):
    files, steps, _ = sound()
    at = len(files[""]) // 8192 * 4096
    store = recovered(tmp_path, {"": files[""][:at] + bytes(4096) + files[""][at + 4096 :], "-wal": files["-wal"]})
    assert store.db.set_aside and store.entry("r")[1].state == "running"
    assert len(set(steps) & set(store.steps(0, 2 * T0))) > 5700


def test_a_damaged_backup_is_made_anew_and_a_damaged_database_never_replaces_it(tmp_path):
    Store(tmp_path).db.close()
    (tmp_path / "backup.sqlite3").write_bytes(b"\xff" * 4096)
    store = Store(tmp_path)
    assert store.record("r", YES, KEPT, durable=True)
    store.db.back_up()
    store.db.select("PRAGMA wal_checkpoint(TRUNCATE)")
    with (tmp_path / FILE_NAME).open("r+b") as file:
        file.seek(4096), file.write(bytes(8 * 4096))
    store.db.select("PRAGMA shrink_memory")
    store.db.back_up()
    assert store.flush() and store.db.set_aside and store.open_commitments() == [KEPT]


@settings(max_examples=10, phases=[Phase.generate])
@given(st.integers(0, 500_000), st.binary(min_size=1, max_size=300), st.booleans())
def test_any_damage_leaves_a_store_that_works_and_has_most_rows(tmp_path_factory, sound, at, junk, is_cut):
    files, steps, _ = sound()
    at %= len(files[""])
    damaged = files[""][:at] if is_cut else files[""][:at] + junk + files[""][at + len(junk) :]
    store = recovered(tmp_path_factory.mktemp("damaged"), files | {"": damaged})
    assert store.entry("r")[1].state == "running" and store.record("r2", YES, KEPT, durable=True)
    assert len(set(steps) & set(store.steps(0, 2 * T0))) > 5700


def test_a_profile_of_the_first_release_is_used_as_it_is(tmp_path):
    profile = str(Path(__file__).parent / "release-1" / "profile.toml")
    site = Daemon(load_config(site_file(tmp_path, heat_pump={"profile": profile})), Store(None))
    assert site.equipment.levers == {"cap_w", "offset_k"} and "room_c" in site.equipment.signals
