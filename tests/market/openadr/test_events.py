from datetime import datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import T0, an_offer

from edged.base import DAY_S, InputError, iso
from edged.control.promises import Commitment
from edged.market.openadr import reports
from edged.market.openadr.book import EVENTS, Events
from edged.market.openadr.events import FOR_EVER, SHEDS, Asked, Listing, Span, holding, updated
from edged.market.openadr.shedding import Wanted
from edged.market.openadr.version3_events import Conventions, Descriptor, read_event
from hil.market.vtn import event

NOW = "0001-01-01T00:00:00"


def read(document, before=None, now=T0, of_program=(), **conventions):
    return read_event({"id": "e"} | document, before, now, of_program, Conventions(**conventions))


def timeline(*events, kinds=("price",), since=T0, until=T0 + DAY_S):
    return [(span.start - T0, span.end - T0, span.value) for span in holding(events, kinds, since, until)]


def test_an_intervals_own_period_overrides_the_events_and_several_values_split_it():
    document = event(iso(T0), 60, "PRICE", [1, 2, 3, 4])
    _, second, third, fourth = document["intervals"]
    second |= {"id": 9, "intervalPeriod": {"start": "0001-01-01", "duration": "PT2H"}}
    second["payloads"][0]["values"] = [2, -2]
    third["intervalPeriod"] = {"start": iso(T0 + 18000), "duration": "PT0S", "randomizeStart": None}
    fourth["payloads"].append({"type": "GHG", "values": ["text"]})
    expected = [(0, 3600, 1), (3600, 7200, 2), (7200, 10800, -2), (18000, 21600, 3), (21600, 25200, 4)]
    assert timeline(read(document)) == expected


def test_an_events_duration_cuts_or_repeats_its_intervals():
    assert timeline(read(event(iso(T0), 60, "PRICE", [1, 2], duration="PT90M"))) == [(0, 3600, 1), (3600, 5400, 2)]
    tariff = read(event("2001-01-01T00:00:00Z", 720, "PRICE", [1, 2], duration="P9999Y"))
    assert timeline(tariff) == [(0, 43200, 1), (43200, 86400, 2)] and tariff.end == FOR_EVER


def test_now_and_a_random_start_are_fixed_once_and_outlast_a_restart():
    document = event(NOW, 60, "IMPORT_CAPACITY_LIMIT", [2])
    document["intervalPeriod"] |= {"duration": "P9999Y", "randomizeStart": "PT10M"}
    starts = [read(document).start - T0 for _ in range(200)]
    assert -600 <= min(starts) < -300 and 300 < max(starts) <= 600
    stored = EVENTS.validate_json(EVENTS.dump_json(Events("", {"e": (first := read(document))}))).events["e"]
    assert read(document, stored, now=T0 + 5000) == first


def test_a_zero_duration_is_for_ever_only_in_3_0_and_with_now_it_cancels():
    assert read(event(iso(T0), 0, "SIMPLE", [1]), is_3_0=True).end == FOR_EVER
    assert not read(event(iso(T0), 0, "SIMPLE", [1])).intervals
    assert read(event(NOW, 0, "SIMPLE", [1])) is None and read(event(NOW, 0, "SIMPLE", [1]), is_3_0=True) is None


def test_units_come_from_the_event_or_its_program_and_the_sign_is_a_setting():
    document = event(iso(T0), 60, "PRICE", [120], payloadDescriptors=None)
    assert timeline(read(document, of_program=[Descriptor(payloadType="PRICE", units="MWH")])) == [(0, 3600, 0.12)]
    relative = event(iso(T0), 60, "DISPATCH_SETPOINT_RELATIVE", [1, -2])
    assert [value for *_, value in timeline(read(relative), kinds=SHEDS)] == [1000, 2000]
    assert [value for *_, value in timeline(read(relative, positive_sheds=False), kinds=SHEDS)] == [0, 2000]


def test_prices_in_another_currency_are_refused_unless_the_site_takes_none():
    document, in_euros = event(iso(T0), 60, "PRICE", [1]), [Descriptor(payloadType="PRICE", currency="eur")]
    document["intervals"][0]["payloads"].append({"type": "SIMPLE", "values": [1]})
    for currency in ("EUR", "€", None):
        assert read(document, of_program=in_euros, currency=currency).kinds == ["level", "price"]
    rest = read(document, of_program=in_euros, currency="SEK")
    assert rest.kinds == ["level"] and "in EUR, and this site's are in SEK" in rest.left_out
    assert read(document, of_program=in_euros, currency="SEK", takes_prices=False).kinds == ["level"]


def test_a_request_for_reports_on_open_intervals_is_no_cancellation():
    asked = {"payloadType": "DEMAND", "frequency": 0}
    one = read(event(NOW, 0, "SIMPLE", [], asked | {"reportIntervals": "OPEN_INTERVALS"}))
    assert len(list(reports.due(one, one.asked[0], 0, T0 + 900, 300))) == 1
    assert read(event(NOW, 0, "SIMPLE", [], asked)) is None


def test_the_lower_priority_wins_and_of_equal_limits_the_lower():
    def limit(name, start, minutes, kw, priority=None):
        return read(event(iso(T0 + start), minutes, "IMPORT_CAPACITY_LIMIT", [kw], id=name, priority=priority))

    events = limit("a", 0, 60, 3), limit("b", 600, 10, 2), limit("c", 900, 10, 9, 5), limit("d", 1200, 1, 7, 0)
    values = [(0, 3000), (600, 2000), (900, 9000), (1200, 7000), (1260, 9000), (1500, 3000)]
    assert [(start, value) for start, _, value in timeline(*events, kinds=["limit_w"])] == values


@pytest.mark.parametrize(
    ("document", "cause"),
    [
        (event("2026-01-01T00:00:00", 60, "PRICE", [1]), "timezone"),
        (event(iso(T0), 60, "SIMPLE", [4]), "level that cannot be"),
        (event(iso(T0), 60, "IMPORT_CAPACITY_LIMIT", [-1]), "limit that cannot be"),
        (event(iso(T0), 60, "PRICE", [float("nan")]), "needs numbers"),
        (event(iso(T0), 60, "PRICE", ["1"]), "needs numbers"),
        (event(iso(T0), 60, "PRICE", [1], intervalPeriod=None), "no start"),
        (event(iso(T0), 1 / 60, "PRICE", [1], duration="P9999Y"), "limit of 5000"),
        (event(iso(T0), 60, "PRICE", [1], payloadDescriptors=[{"payloadType": "PRICE", "units": "THERMS"}]), "THERMS"),
    ],
)
def test_an_event_that_cannot_be_right_is_refused_with_the_cause(document, cause):
    with pytest.raises(InputError, match=cause):
        read(document)


def test_one_that_vanishes_is_cancelled_unless_it_is_over_and_an_unreadable_change_changes_nothing():
    known = {name: read(event(iso(T0), minutes, "SIMPLE", [1], id=name)) for name, minutes in (("a", 10), ("b", 60))}
    assert list(updated(known, Listing(), T0 + 600)) == ["a"]
    assert updated(known, Listing(unreadable={"b": "why"}), T0) == {"b": known["b"]}


@pytest.mark.parametrize(
    ("timing", "expected"),
    [
        ({}, {6: [0, 1, 2, 3, 4, 5]}),
        ({"historical": False}, {0: [0, 1, 2, 3, 4, 5]}),
        ({"startInterval": 3}, {6: [3, 4, 5]}),
        ({"startInterval": 1, "numIntervals": 3}, {4: [1, 2, 3]}),
        ({"startInterval": 1, "numIntervals": 2, "frequency": 2, "repeat": 3}, {2: [0, 1], 4: [2, 3], 6: [4, 5]}),
        ({"frequency": 3, "repeat": -1}, {3: [0, 1, 2], 6: [3, 4, 5]}),
        (
            {"startInterval": 0, "numIntervals": 3, "frequency": 1, "repeat": 3, "historical": False},
            {0: [0, 1, 2], 1: [1, 2, 3], 2: [2, 3, 4]},
        ),
    ],
)
def test_reports_fall_due_as_in_the_user_guide(timing, expected):
    one, done, made = read(event(iso(T0), 60, "PRICE", [1] * 6, {"payloadType": "USAGE"} | timing)), 0, {}
    for hour in range(-1, 9):
        for number, intervals in reports.due(one, one.asked[0], done, T0 + 3600 * hour, 300):
            made[hour], done = [interval.id for interval in intervals], number + 1
    assert made == expected and reports.is_finished(one, one.asked[0], done)


def test_an_old_event_that_only_asks_for_reports_gets_the_latest_and_then_each_one():
    asked = {"payloadType": "DEMAND", "numIntervals": 1, "frequency": 1, "repeat": -1}
    one = read(event("2001-01-01T00:00:00Z", 15, "PRICE", [], asked))
    ((number, (interval,)),) = reports.due(one, one.asked[0], None, T0, 300)
    assert interval.end == T0 and len(list(reports.due(one, one.asked[0], number + 1, T0 + 3600, 300))) == 4


def test_a_report_says_what_is_missing():
    one, powers_w = read(event(iso(T0), 30, "PRICE", [1, 1, 1])), np.full(18, 2000.0)
    powers_w[[6, 12, 13]] = np.nan
    rows = reports.rows_of(Asked("USAGE", True, False), one.intervals, T0, 300, powers_w)
    assert [(row.value, row.is_whole) for row in rows] == [(1, True), (1, False), (None, False)]


def test_a_peak_is_the_highest_step():
    one = read(event(iso(T0), 15, "PRICE", [1], {"payloadType": "DEMAND", "readingType": "PEAK"}))
    assert reports.rows_of(one.asked[0], one.intervals, T0, 300, np.array([1000, 3000, 500.0]))[0].value == 3


def test_now_is_when_the_server_says_that_it_was_sent():
    document = event(NOW, 60, "IMPORT_CAPACITY_LIMIT", [2], createdDateTime=iso(T0 - 600))
    assert (first := read(document)).end == T0 + 3000 == read(document, now=T0 + 3 * DAY_S).end
    assert read(document | {"modificationDateTime": iso(T0 + 60)}, first, T0 + 90).end == first.end
    assert read(document | {"modificationDateTime": iso(T0 + 7200)}, first, T0 + 7230).start == T0 + 7200


@pytest.mark.parametrize("bad", [{"type": "PRICE", "values": "dear"}, {"type": "SIMPLE", "values": [9]}])
def test_a_limit_outlasts_a_bad_payload_or_report_beside_it(bad):
    document = event(iso(T0), 60, "IMPORT_CAPACITY_LIMIT", [2], {"payloadType": "USAGE", "repeat": "often"})
    document["intervals"][0]["payloads"].append(bad)
    assert timeline(read(document), kinds=["limit_w"]) == [(0, 3600, 2000)] and read(document).kinds == ["limit_w"]


asks = st.tuples(st.just("level"), st.integers(0, 3)) | st.tuples(st.sampled_from(SHEDS[1:]), st.floats(0, 3000))


@given(st.lists(asks, min_size=4, max_size=4), st.lists(asks, min_size=4, max_size=4))
def test_a_request_is_inside_the_offer_and_only_ever_eased(before, after):
    def wanted(values):
        spans = [Span(T0 + 300 * k, T0 + 300 * (k + 1), *value, "e") for k, value in enumerate(values, 1)]
        return Wanted(spans, (1 / 3, 2 / 3, 1), 5000)

    offer = an_offer(max_reduction_w=(1000.0, 0.0, 25.0, 2000.0), max_ramp_w=2000.0)
    sold = Commitment("r", offer, tuple(wanted(before).request(offer, [])), (None,) * 4)
    assert all(0 <= less_w <= most_w for less_w, most_w in zip(sold.reduction_w, offer.max_reduction_w, strict=True))
    assert wanted(before).eased(sold, [], T0) == sold
    eased = wanted(after).eased(sold, [], T0)
    assert eased.reduction_w == tuple(map(min, sold.reduction_w, wanted(after).request(offer, [])))


def test_times_with_an_offset_are_instants():
    one = read(event("2026-03-29T01:30:00+01:00", 60, "PRICE", [1]))
    assert one.end == datetime.fromisoformat("2026-03-29T03:30:00+02:00").timestamp()


starts = st.sampled_from([None, NOW, iso(T0), iso(T0 + 1), "0002-01-01T00:00:00+23:00", "9999-12-31T23:59:59Z", 5, ""])
durations = st.sampled_from([None, "PT0S", "PT0.001S", "PT1S", "PT15M", "-PT1H", "P1W", "P9999Y", "P99999999Y", "soon"])
periods = st.fixed_dictionaries({"start": starts, "duration": durations, "randomizeStart": durations})
counts = st.sampled_from([-5, -1, 0, 1, 3, 2**31 - 1])
series = st.fixed_dictionaries(dict.fromkeys(("startInterval", "numIntervals", "frequency", "repeat"), counts))


@given(periods, st.lists(periods | st.none(), max_size=3), durations, series, st.booleans())
def test_any_timing_is_refused_or_can_be_followed(whole, own, duration, timing, is_3_0):
    document = event("", 0, "SIMPLE", [1] * len(own), {"payloadType": "USAGE"} | timing, duration=duration)
    for interval, period in zip(document["intervals"], own, strict=True):
        interval["intervalPeriod"] = period
    try:
        one = read(document | {"intervalPeriod": whole}, is_3_0=is_3_0)
    except InputError:
        return
    for span in holding([one], SHEDS, T0, T0 + 3 * DAY_S) if one else ():
        assert span.start < span.end <= one.end
    for _, intervals in reports.due(one, one.asked[0], None, T0, 300) if one else ():
        rows = reports.rows_of(one.asked[0], intervals, T0 - 3000, 300, np.ones(10))
        assert all(iso(row.start) and row.end <= T0 for row in rows)
