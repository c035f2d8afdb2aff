"""A site's side of the contract: it publishes offers, answers requests and sends reports."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Protocol

import numpy as np
import structlog

from edged.base import InputError, RateLimit, step_of
from edged.base.clock import Clock
from edged.control.outlook import GridLimit
from edged.control.promises import Answer, Commitment, Ledger, Offer, Window, rejected
from edged.market import messages
from edged.market.messages import OfferMessage, QueryMessage, ReportMessage, ResponseMessage, StatusMessage
from edged.mqtt.connection import Connection, Message, Retained

log = structlog.get_logger()

_FOR_GOOD = 7e9  # The year 2191. "Until 9999" would overflow in some time zones.
_OVERTAKEN_KEPT = 20_000
_ACCEPTED = Answer("accepted", "ok", "The cap will be kept in every step that it reduces.")
_PUSHED = Answer("accepted", "ok", "At least that much will be imported in every step that it raises.")
_TRIED = Answer("accepted", "ok", "The site will do its best. Nothing is guaranteed.")
_OVERTAKEN = rejected("unknown_request", "A cancellation came before any request with this id.")
_TAKEN = rejected("malformed", "This id is taken; use another.")
_CANCELLED = Answer("cancelled", "ok", "The request binds no further step.")


class Journal(Protocol):
    """Where the desk's word is kept. A `durable` entry is on disk when the call returns True."""

    @property
    def is_readable(self) -> bool: ...

    def entry(self, request_id: str) -> tuple[Answer, Commitment | None] | None: ...

    def record(self, request_id: str, answer: Answer, commitment: Commitment | None, durable: bool) -> bool: ...

    def save_offer(self, offer: Offer) -> None: ...

    def unreported(self) -> list[Commitment]: ...

    def is_on_disk(self, commitment: Commitment) -> bool: ...

    def cancels(self) -> list[str]: ...

    def keep_cancels(self, request_ids: list[str]) -> None: ...

    def mark_reported(self, request_id: str) -> None: ...

    def flush(self) -> bool: ...


def will_of(site: str) -> Message:
    gone = StatusMessage(state="offline", reasons=["connection_lost"])
    return Message(messages.topic(site, "status"), gone.model_dump_json().encode(), retained=True)


class Desk:
    def __init__(
        self, site: str, ledger: Ledger, journal: Journal, mqtt: Connection, clock: Clock, tolerance_w: float
    ) -> None:
        self._site, self._ledger, self._journal, self._mqtt, self._clock = site, ledger, journal, mqtt, clock
        self._tolerance_w = tolerance_w
        self._refusals, self._queries = RateLimit(per_s=20, burst=100), RateLimit(per_s=0.1, burst=10)
        self._logged = RateLimit(per_s=0.1, burst=20)
        self._reporting: set[str] = set()
        self._retained = Retained(mqtt, clock.monotonic)
        self._syncs, self._cancel_syncs = RateLimit(per_s=0.1, burst=10), RateLimit(per_s=0.1, burst=50)
        self._due: dict[str, None] = {}  # Cancellations that came before the desk could act on them.
        self._overtaken: dict[str, None] = {}  # Those that came before their request.
        self._has_caught_up = False
        self.is_open = False  # Until the site has looked at itself, it answers nothing.
        self.status = StatusMessage(state="degraded", reasons=["starting"])
        self._rolling: Offer | None = None
        self._shown: tuple[object, str] = None, ""  # What is left of it, and that as a message.
        self.dropped = 0
        self.true_time: Callable[[], float] = clock.now  # As far as it can be told, while the clock is in doubt.
        self.past_use: Callable[[Offer], tuple[tuple[float, ...], int]] = lambda _: ((), 0)
        self.on_change: Callable[[], None] = lambda: None
        self.on_query: Callable[[QueryMessage], None] = lambda _: None
        self.on_limit: Callable[[GridLimit], None] = lambda _: None

        mqtt.will = will_of(site)
        mqtt.on_connect.append(self._on_connect)
        handlers = {"request": self._request, "cancel": self._cancel, "query": self._query, "limit": self._limit}
        for name, handler in handlers.items():
            lasting = name in ("cancel", "limit")  # A late request or query is worse than none.
            mqtt.subscribe(messages.topic(site, name), partial(self._receive, name, handler), lasting)

    @property
    def rolling(self) -> Offer | None:
        """The offer on the retained topic, as it stands now."""
        return self._rolling and self._ledger.offers.get(self._rolling.offer_id, self._rolling)

    def restore(self, offers: list[Offer], commitments: list[Commitment]) -> None:
        """Take up what was stored. What is in memory is newer, and stays."""
        ledger = self._ledger
        ledger.offers = {offer.offer_id: offer for offer in offers} | ledger.offers
        ledger.commitments = {commitment.request_id: commitment for commitment in commitments} | ledger.commitments
        rolling = [offer for offer in ledger.offers.values() if offer.query_id is None]
        self._rolling = max(rolling, key=lambda offer: (offer.reason is None, offer.valid_until), default=None)
        for commitment in ledger.commitments.values():  # In case the journal is a new one.
            if self._journal.entry(commitment.request_id) is None:
                self._record(commitment)

    def catch_up(self) -> None:
        """Once the time is known and the journal is restored: act on the cancellations that have waited."""
        if self._journal.is_readable and (self._due or not self._has_caught_up):
            due, self._due, self._has_caught_up = [*self._journal.cancels(), *self._due], {}, True
            for name in dict.fromkeys(due):
                self._cancel_now(name)
            if due:
                self._journal.keep_cancels(list(self._due))

    def _send(self, name: str, message: messages.Message, on_sent: Callable[[], None] | None = None) -> bool:
        return self._mqtt.publish(messages.topic(self._site, name), message.model_dump_json(), on_sent=on_sent)

    def _on_connect(self) -> None:
        self._reporting.clear()
        for offer in self._ledger.offers.values():  # A withdrawal may have been made while the broker was away.
            if offer.query_id and not offer.is_open and offer.valid_until >= self._clock.now():
                self._send(f"offer/{offer.query_id}", OfferMessage.of(offer))
        self.publish()

    def announce(self, status: StatusMessage) -> None:
        """The first call opens the desk."""
        if (status.reasons, status.control) != (self.status.reasons, self.status.control):
            log.info("status", **status.model_dump())
        self.is_open, self.status = True, status
        self.catch_up()
        self.publish()

    def publish(self) -> None:
        """Bring the retained status and offer up to date, and send the reports that are waiting."""
        self._retained.publish(messages.topic(self._site, "status"), self.status.model_dump_json())
        if (offer := self.rolling) and self.is_open:
            if self._shown[0] != (left := (offer, offer.steps_begun(now := self._clock.now()))):
                self._shown = left, OfferMessage.of(offer.remaining(now)).model_dump_json()
            self._retained.publish(messages.topic(self._site, "offer"), self._shown[1])
        for commitment in self._journal.unreported():
            if commitment.front != "mqtt":
                self._journal.mark_reported(commitment.request_id)
            elif commitment.request_id not in self._reporting and self._report(commitment):
                self._reporting.add(commitment.request_id)

    def _report(self, commitment: Commitment) -> bool:
        """A verdict that is not on disk could be another after a restart, so it waits."""

        def sent() -> None:
            self._journal.mark_reported(commitment.request_id)
            self._reporting.discard(commitment.request_id)

        return self._journal.is_on_disk(commitment) and self._send("report", ReportMessage.of(commitment), sent)

    def offer(self, offer: Offer) -> None:
        """Make an offer, or replace it with its withdrawal."""
        self._ledger.put(offer)
        self._journal.save_offer(offer)
        log.info("offer", offer_id=offer.offer_id, most_w=max(offer.max_reduction_w, default=0), reason=offer.reason)
        if offer.query_id is not None:
            self._send(f"offer/{offer.query_id}", OfferMessage.of(offer))
        elif offer.is_open or not self._outlasts(offer):
            self._rolling = offer
        self.publish()

    def _outlasts(self, other: Offer) -> bool:
        """Whether the rolling offer stands, and for longer."""
        stands = self.rolling in self._ledger.standing(self._clock.now())
        return bool(self.rolling and stands and self.rolling.valid_until > other.valid_until)

    def withdraw(self, reason: str, now: float) -> None:
        """Withdraw every offer that stands at that time."""
        for offer in self._ledger.standing(now):
            self.offer(offer.withdrawn(reason))

    def update(self, change: Callable[[Commitment], Commitment], now: float) -> None:
        """Apply a change to every open commitment, move each along its life, and store what changed."""
        before = dict(self._ledger.commitments)
        for commitment in before.values():
            if commitment.is_open:
                self._ledger.book(change(commitment))
        ended = self._ledger.advance(now, self._tolerance_w)
        current = self._ledger.commitments | {commitment.request_id: commitment for commitment in ended}
        changed = [commitment for name, commitment in current.items() if commitment != before[name]]
        for commitment in changed:
            self._record(commitment)
        if changed:
            self._journal.flush()
        for commitment in ended:
            log.info("report", request_id=commitment.request_id, status=commitment.state)

    def _record(self, commitment: Commitment) -> None:
        entry = self._journal.entry(commitment.request_id)
        self._journal.record(commitment.request_id, entry[0] if entry else _ACCEPTED, commitment, durable=False)

    def _receive(self, name: str, handler: Callable[[bytes], None], message: Message) -> None:
        # An empty message only clears a retained one. With its journal unread, the desk cannot know
        # what it has already answered.
        if not message.payload or not (name in ("limit", "cancel") or (self.is_open and self._journal.is_readable)):
            return
        try:
            handler(message.payload)
        except InputError as error:
            request_id = messages.request_id_in(message.payload) if name == "request" else None
            known = self._entry(request_id) if request_id else None
            self._refuse(request_id, known[0] if known else rejected("malformed", f"{name}: {error}"), not known)
            if name == "query" and (query_id := messages.query_id_in(message.payload)):
                self._turn_down(query_id, "malformed", str(error))

    def _turn_down(self, query_id: str, reason: str, detail: str | None = None) -> None:
        """Where the asker listens. Nothing is kept of it."""
        if not self._refusals.allows(self._clock.monotonic()):
            self.dropped += 1
            return
        step_s = self._rolling.step_s if self._rolling else 300
        offer = Window(step_of(self._clock.now(), step_s), step_s, 0, query_id).no_offer(query_id, reason)
        self._send(f"offer/{query_id}", OfferMessage.of(offer).model_copy(update={"detail": detail}))

    def _entry(self, request_id: str) -> tuple[Answer, Commitment | None] | None:
        """What was sold to another buyer cannot be repeated or cancelled from here."""
        entry = self._journal.entry(request_id)
        return (_TAKEN, None) if entry and entry[1] and entry[1].front != "mqtt" else entry

    def _respond(self, request_id: str | None, answer: Answer) -> None:
        self._send("response", ResponseMessage(request_id=request_id, **vars(answer)))

    def _remember(self, request_id: str, answer: Answer, syncs: RateLimit) -> None:
        """On disk at once, unless a flood would wear the disk out."""
        if not (syncs.allows(self._clock.monotonic()) and self._journal.record(request_id, answer, None, durable=True)):
            self._journal.record(request_id, answer, None, durable=False)

    def _refuse(self, request_id: str | None, answer: Answer, remember: bool = True) -> None:
        """Answers that change nothing are rationed, so that a flood of them cannot crowd out the rest."""
        if not self._refusals.allows(self._clock.monotonic()):
            self.dropped += 1
            return
        if request_id and remember:
            self._remember(request_id, answer, self._syncs)
        if self._logged.allows(self._clock.monotonic()):
            log.info("response", request_id=request_id, **vars(answer))
        self._respond(request_id, answer)

    def _request(self, payload: bytes) -> None:
        request = messages.read(messages.RequestMessage, payload)
        name = request.request_id
        if known := self._entry(name):
            answer, commitment = known
            if commitment is None:
                self._refuse(name, answer, remember=False)
                return
            self._respond(name, answer)
            if not commitment.is_open and commitment.state != "cancelled":
                self._report(commitment)
            return
        verdict = self._ledger.judge(name, request.offer_id, request.asked, self._clock.now())
        verdict = _OVERTAKEN if name in self._overtaken else verdict
        if isinstance(verdict, Answer):
            self._refuse(name, verdict)
            return
        past_w, past_days = self.past_use(verdict.offer)
        answer = _TRIED if verdict.is_best_effort else _PUSHED if verdict.increase_w else _ACCEPTED
        if not self._commit(replace(verdict, past_w=past_w, past_days=past_days), answer):
            self._refuse(name, rejected("storage", "The site cannot store a request at present."))

    def _cancel(self, payload: bytes) -> None:
        """The broker forgets it when this returns, so by then it is on disk."""
        name = messages.read(messages.CancelMessage, payload).request_id
        is_known = not self._journal.is_readable or self._journal.entry(name)
        if not is_known or (self._has_caught_up and self._journal.is_readable):
            self._cancel_now(name)
        elif name not in self._due and len(self._due) < _OVERTAKEN_KEPT:
            self._due[name] = None
            if self._journal.is_readable:
                self._journal.keep_cancels([*{*self._journal.cancels(), name}])

    def _cancel_now(self, name: str) -> None:
        known, commitment = self._entry(name), self._ledger.commitments.get(name)
        if known is None:  # A flood may cost it its answer, and delay its way to the disk, but no more.
            self._overtaken[name] = None
            if len(self._overtaken) > _OVERTAKEN_KEPT:
                del self._overtaken[next(iter(self._overtaken))]
            self._remember(name, _OVERTAKEN, self._cancel_syncs)
            self._refuse(name, _OVERTAKEN, remember=False)
        elif known[0].status != "accepted":
            self._refuse(name, known[0], remember=False)
        elif commitment is None or not commitment.is_open:
            self._refuse(name, rejected("finished", "The request has ended, so it cannot be cancelled."), False)
        elif not self._commit(commitment.cancelled(self.true_time()), _CANCELLED):
            self._due[name] = None
            self._refuse(
                name, rejected("storage", "The cancellation cannot be stored yet, so the request stands."), False
            )

    def keep(self, commitment: Commitment, answer: Answer = _ACCEPTED) -> bool:
        """It binds only once it is on disk."""
        if not self._journal.record(commitment.request_id, answer, commitment, durable=True):
            return False
        self._ledger.book(commitment)
        self._end_offers(commitment, lambda offer: bool(offer.max_increase_w) != bool(commitment.increase_w))
        log.info("response", request_id=commitment.request_id, status=answer.status)
        self.on_change()
        return True

    def keep_alone(self, commitment: Commitment) -> None:
        """For another buyer. Standing offers for the same steps would sell that warmth again, so they end."""
        self._end_offers(commitment, lambda _: True)
        self.keep(commitment)

    def _end_offers(self, commitment: Commitment, clashes: Callable[[Offer], bool]) -> None:
        """Of those that stand for its steps. An increase begins early."""
        begins, ends = commitment.span
        begins -= commitment.offer.notice_s if commitment.increase_w else 0
        for offer in filter(clashes, self._ledger.standing(self._clock.now())) if begins < ends else ():
            times = offer.start + offer.step_s * np.flatnonzero(offer.max_increase_w or np.isfinite(offer.deepest_w))
            early_s = offer.notice_s if offer.max_increase_w else 0
            if ((begins - offer.step_s < times) & (times - early_s < ends)).any():
                self.offer(offer.withdrawn("sold"))

    def _commit(self, commitment: Commitment, answer: Answer) -> bool:
        if is_kept := self.keep(commitment, answer):
            self._respond(commitment.request_id, answer)
        return is_kept

    def _query(self, payload: bytes) -> None:
        query = messages.read(QueryMessage, payload)
        step_s = self._rolling.step_s if self._rolling else 300
        if query.settle_s and query.settle_s % step_s:
            raise InputError(f"settle_s: it must be a multiple of the site's step, which is {step_s} s")
        known = [offer for offer in self._ledger.offers.values() if offer.query_id == query.query_id]
        if known and self._refusals.allows(self._clock.monotonic()):
            self._send(f"offer/{query.query_id}", OfferMessage.of(known[-1].remaining(self._clock.now())))
        elif not known and self._queries.allows(self._clock.monotonic()):
            self.on_query(query)
        else:
            self.dropped += 1

    def _limit(self, payload: bytes) -> None:
        limit = messages.read(messages.LimitMessage, payload)
        until = min(max(limit.until.timestamp(), 0), _FOR_GOOD)
        self.on_limit(GridLimit(limit.max_import_w, until, whole_site=limit.applies_to == "site"))

    def close(self) -> None:
        """Leaving cleanly sends no will, so the site says itself that it is gone."""
        self.withdraw("stopped", self._clock.now())
        self.status = StatusMessage(state="offline", reasons=["stopped"])
        self.publish()
        self.is_open = False
