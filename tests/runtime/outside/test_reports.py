"""A report says only what was seen, and says it once."""

import resource
import signal

import pytest
from support import until


@pytest.mark.parametrize("every_s", [15, 60])
async def test_a_request_that_is_kept_and_metered_is_delivered(started, every_s):
    await started.book(500)
    await started.run(3000, every_s)
    assert started.verdicts() == ["delivered"]


@pytest.mark.parametrize(
    ("counts", "draws_w", "verdict"), [(0, 1100, "unverified"), (1, 1100, "unverified"), (1, None, "delivered")]
)
async def test_a_gap_is_not_taken_as_kept_unless_a_counter_shows_it(site, counts, draws_w, verdict):
    site.config["readings"] |= {"heat_pump_kwh": {"topic": "counter"}} if counts else {}
    await site.start()
    await site.run(900)
    await site.book(500)
    await site.run_until(300)
    await site.stop()
    site.draws_w = draws_w
    await site.run(55, 55)
    site.draws_w = None
    await site.start()
    await site.run(5, 5)
    await site.run_until(2100)
    assert site.verdicts() == [verdict]


async def test_a_silent_meter_is_not_taken_as_kept(started):
    await started.book(500)
    await started.run_until(60)
    started.is_metered, started.draws_w = False, 1100
    await started.run(165)
    started.is_metered, started.draws_w = True, None
    await started.run_until(2100)
    assert started.verdicts() == ["unverified"]


async def test_no_verdict_is_sent_that_is_not_on_disk(started):
    request = await started.book()
    await started.run_until(1600 // 15 * 15)
    resource.prlimit(started.process.pid, resource.RLIMIT_FSIZE, (0, 0))
    await started.run_until(2400)
    await started.ask("request", **request)
    await started.stop()
    await started.start()
    await started.run(600)
    assert started.verdicts() == ["unverified"]


async def test_a_request_that_is_cancelled_in_its_first_step_is_reported(started):
    await started.book()
    await started.run_until(240)
    assert (await started.ask("cancel", request_id="r"))["status"] == "cancelled"
    await started.run(600)
    assert [(one["status"], one["reasons"]) for one in started.heard["report"]] == [("unverified", ["cancelled"])]


@pytest.mark.parametrize("when", ["killed", "stopped", "starting"])
async def test_a_cancel_that_the_broker_took_is_not_lost(started, when):
    await started.book()
    if when == "stopped":
        started.process.send_signal(signal.SIGSTOP)
    else:
        await started.stop()
    if when == "starting":  # And it is killed again before its first cycle.
        await started.launch()
        await until(lambda: started.status["reasons"] == ["starting"])
    started.send("cancel", request_id="r")
    if started.process:
        await started.mqtt.flush()
        await started.stop()
    await started.start()
    await started.run_until(600)
    assert started.power_w > 1000 and started.heard["response"][-1]["status"] == "cancelled"


async def test_a_request_that_came_while_the_site_was_away_is_not_taken_late(started):
    request = started.request()
    await started.broker.stop()
    started.process.send_signal(signal.SIGSTOP)
    await until(lambda: not started.mqtt.connected.is_set())
    await started.broker.start()
    await started.mqtt.connected.wait()
    started.send("request", **request)
    await started.mqtt.flush()
    started.process.send_signal(signal.SIGCONT)
    await started.run(60)
    assert not started.heard["response"]


@pytest.mark.parametrize("is_killed", [False, True])
async def test_a_cancel_in_a_burst_is_remembered(started, is_killed):
    for number in range(300):
        started.send("request", request_id=f"x{number}", offer_id="none", reduction_w=[0])
    started.send("cancel", request_id="r")
    await started.run(60)
    if is_killed:
        await started.stop()
        await started.start()
    assert (await started.ask("request", **started.request()))["status"] == "rejected"


async def test_a_cancel_holds_though_the_gateway_boots_with_a_date_far_ahead(started):
    await started.book()
    await started.stop()
    started.send("cancel", request_id="r")
    started.time += 30 * 86400
    await started.start()
    await started.stop(signal.SIGTERM)
    started.time -= 30 * 86400
    await started.start()
    await started.run_until(600)
    assert started.power_w > 1000


async def test_a_bad_query_is_answered_where_the_asker_listens(started):
    assert (await started.ask("query", query_id="q", start="soon", end="later"))["reason"] == "malformed"
    (offer,) = await until(lambda: started.heard["offer/q"], 10)
    assert (offer["reason"], offer["max_reduction_w"]) == ("malformed", []) and "start" in offer["detail"]
