import json
import subprocess
import sys

import numpy as np
import pytest
from support import edged, harness, rig_for, run_steps

from hil.experiments.run import run_trial
from hil.market.deal import Deal
from hil.trial import Trial


@pytest.mark.parametrize(
    "flags",
    [("--seed", 4, "--meter"), ("--seed", 6, "--pump", "luxtronik"), ("--seed", 4, "--pump", "stiebel")],
    ids=["power", "cap", "switch"],
)
def test_in_process_and_lockstep_agree_and_write_the_same_files(tmp_path, flags):
    flags = ("--hours", 14, "--start", "2019-01-20", *flags)
    here, apart = harness("run", tmp_path / "here", *flags, "--in-process"), harness("run", tmp_path / "apart", *flags)
    assert apart["shed_kwh"] > 0.1
    assert [here["cost"], here["shed_kwh"]] == pytest.approx([apart["cost"], apart["shed_kwh"]], rel=0.01)
    names = [sorted(file.name for file in (tmp_path / side).iterdir()) for side in ("here", "apart")]
    events = [json.loads(line)["event"] for line in (tmp_path / "here" / "daemon.log").read_text().splitlines()]
    assert names[0] == names[1] and (events[0], events[-1]) == ("started", "stopped")


def test_in_process_opens_no_connection_and_starts_no_process(tmp_path):
    script = """if True:
        import sys
        from hil.cli import main
        import matplotlib.figure, pvlib  # When they load, they look for fonts, the processor and IPv6.
        seen = []
        watched = ("socket.bind", "socket.connect", "subprocess.Popen", "os.fork", "os.posix_spawn")
        sys.addaudithook(lambda event, _: event in watched and seen.append(event))
        try:
            main()
        finally:
            print(seen, "multiprocessing.popen_spawn_posix" in sys.modules)
    """
    flags = ["run", "--in-process", "--compare", "--hours", "2", "--mode", "paper", "--out", tmp_path]
    done = subprocess.run([sys.executable, "-c", script, *flags], capture_output=True, text=True, timeout=600)
    assert (done.returncode, done.stdout.splitlines()[-1]) == (0, "[] False"), done.stderr


def test_a_daemon_that_fails_in_process_ends_the_run_with_its_error(tmp_path, monkeypatch):
    monkeypatch.setattr("edged.runtime.control.fast_step", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        run_trial(Trial(hours=1, mode="paper", in_process=True), None, tmp_path, lambda: None)


async def test_in_lockstep_a_cap_is_written_as_early_as_in_a_house(tmp_path):
    async with rig_for(tmp_path) as rig:
        await run_steps(rig, 50)  # The room is warm by now, and the offer deep.
        offer = rig.aggregator.offers["house"]
        deepest = int(np.argmax(offer.max_reduction_w[2:])) + 2
        deal = Deal("r", offer, [less_w * (step == deepest) for step, less_w in enumerate(offer.max_reduction_w)])
        ((first, cap_w),) = deal.caps_w().items()
        await rig.buyer.send(deal)
        await run_steps(rig, deepest - 2)
        await rig.tick(with_inputs=True)
        powers_w = []
        for seconds in (210, 15):
            rig.field.hold(seconds)
            await rig.tick()
            powers_w.append(rig.field.command.power_w)
        assert rig.field.time == first - 75 and powers_w[1] <= cap_w < powers_w[0] - 100


@pytest.mark.parametrize(
    ("flags", "cause"), [(("--broker", "127.0.0.1"), "has no broker"), (("--set", 'site.id="x"'), "choose site.id")]
)
def test_what_cannot_work_in_process_is_refused(tmp_path, flags, cause):
    done = edged("run", "--in-process", "--mode", "paper", *flags, "--out", tmp_path, module="hil")
    assert done.returncode == 2 and cause in done.stderr
