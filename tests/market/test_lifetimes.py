"""Desk, ledger and store through any order of requests, cancels, kills, failed writes and steps of the clock."""

import json
import shutil
import tempfile
from collections import defaultdict
from pathlib import Path

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, precondition, rule
from support import T0, an_offer

from edged.base.clock import SteppedClock
from edged.control.promises import Ledger
from edged.market.desk import Desk
from edged.mqtt.broker import Broker
from edged.mqtt.connection import Connection, Message
from edged.runtime.storage.store import Store

NAMES = st.sampled_from("abc")


class Wire(Connection):
    def __init__(self, hear):
        super().__init__(Broker(), "t")
        self.hear = hear

    def publish(self, topic, payload, retain=False, on_sent=None):
        self.hear(topic.rpartition("/")[2], json.loads(payload))
        if on_sent:
            on_sent()
        return True


class Site(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.folder, self.clock, self.lives, self.fails = Path(tempfile.mkdtemp()), SteppedClock(T0), 0, False
        self.answers, self.reports, self.drawn_w, self.cancelled = defaultdict(list), defaultdict(list), {}, set()
        (self.folder / "0").mkdir()
        self.start()
        self.step(0, True)

    def start(self):
        self.store, self.ledger, self.wire = Store(self.folder / str(self.lives)), Ledger(), Wire(self.hear)
        self.desk = Desk("home", self.ledger, self.store, self.wire, self.clock, 25)
        self.disk(self.fails)

    def hear(self, kind, message):
        if kind == "report":
            self.reports[message["request_id"]].append(message)
        elif kind == "response" and not (self.fails and message["status"] == "rejected"):
            self.answers[message["request_id"]].append((message["status"], message["reason"]))

    def send(self, kind, **fields):
        self.clock.elapsed_s += 10
        self.wire.dispatch(Message(f"edged/v1/home/{kind}", json.dumps(fields).encode()))

    @rule(name=NAMES, first=st.integers(0, 2), watts=st.sampled_from([1000, 1000, 1500]))
    def request(self, name, first, watts):
        self.send("request", request_id=name, offer_id=self.offer_id, reduction_w=[0] * first + [watts] * (4 - first))

    @rule(name=NAMES)
    def cancel(self, name):
        self.cancelled.update([name] * (not self.fails))
        self.send("cancel", request_id=name)

    @rule(watts=st.sampled_from([0, 900, 1500]), is_metered=st.booleans())
    def step(self, watts, is_metered):
        began = int(self.clock.time // 300 * 300)
        self.drawn_w[began], self.clock.time = max(watts, self.drawn_w.get(began, 0)), began + 300
        if not self.desk.is_open:
            self.desk.restore(self.store.latest_offers(), self.store.open_commitments())
        self.desk.catch_up()
        metered_w = self.drawn_w[began] if is_metered and self.desk.is_open else None
        self.desk.update(lambda one: one.metered(began, metered_w, 25, None), self.clock.time)
        self.desk.announce(self.desk.status)
        self.offer_id = f"o{len(self.drawn_w)}-{began}"
        self.desk.offer(an_offer(offer_id=self.offer_id, start=began + 600, valid_until=began + 1500))

    @rule()
    def kill(self):
        """The next life gets the files as they are on disk just now."""
        shutil.copytree(self.folder / str(self.lives), self.folder / str(self.lives + 1))
        self.store.db.close()
        self.lives += 1
        self.start()

    @rule(fails=st.booleans())
    def disk(self, fails):
        self.fails = fails
        self.store.db.select(f"PRAGMA query_only={int(fails)}")

    @precondition(lambda self: self.desk.is_open)
    @rule(seconds=st.sampled_from([-900, 100, 3000]))
    def step_the_clock(self, seconds):
        self.desk.update(lambda one: one.because_of("clock") if one.state == "running" else one, self.clock.time)
        self.clock.time += seconds

    @invariant()
    def each_id_has_one_answer_and_one_true_verdict(self):
        for name, answers in self.answers.items():
            statuses = [status for status, reason in answers if reason != "finished"]
            assert "rejected" not in statuses or set(statuses) == {"rejected"}, name
            assert "cancelled" not in statuses or "accepted" not in statuses[statuses.index("cancelled") :], name
        for first, *others in self.reports.values():
            assert all(one == first for one in others)
            if first["status"] == "delivered":
                assert all(
                    w is not None and w <= cap + 25
                    for w, cap in zip(first["import_w"], first["cap_w"], strict=True)
                    if cap
                )

    @invariant()
    def what_was_accepted_is_kept_until_it_is_cancelled_or_reported(self):
        for name, answers in self.answers.items():
            if self.desk.is_open and ("accepted", "ok") in answers:
                entry, booked = self.store.entry(name), self.ledger.commitments.get(name)
                assert entry[1] and (booked or not entry[1].is_open or self.fails)
                assert (
                    name not in self.cancelled
                    or self.fails
                    or entry[0].status == "cancelled"
                    or not entry[1].is_open
                    or self.desk._due
                )

    def teardown(self):
        try:
            self.disk(False)
            for _ in range(12):
                self.step(0, True)
            for name, answers in self.answers.items():
                if ("accepted", "ok") in answers:
                    assert name in self.reports or self.store.entry(name)[1].state == "cancelled"
            self.each_id_has_one_answer_and_one_true_verdict()
        finally:
            self.store.db.close()
            shutil.rmtree(self.folder)


TestSite = Site.TestCase
TestSite.settings = settings(max_examples=80, stateful_step_count=30)
