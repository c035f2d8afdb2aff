"""OpenADR 2.0b. openleadr writes and reads the messages.

Its own client is not used: that reads replies of any size, follows redirects, does not retry a registration,
and must answer each event at once, before an offer can be worked out.
"""

import contextlib
import logging
import secrets
from collections.abc import Mapping
from datetime import timedelta
from typing import Any

from edged.base import HOUR_S, InputError
from edged.files.web import Web
from edged.market.config import OpenAdr
from edged.market.openadr.events import FOR_EVER, Event, Interval, Kind, Listing, refuse_other_currency
from edged.market.openadr.reports import Report
from edged.market.openadr.version2_messages import read, written

_KINDS: dict[tuple[str, str], Kind] = {
    ("SIMPLE", "level"): "level",
    ("ELECTRICITY_PRICE", "price"): "price",
    ("LOAD_DISPATCH", "setpoint"): "setpoint_w",
    ("LOAD_DISPATCH", "delta"): "less_w",
}
_SCALES = {"none": 1.0, "m": 1e-3, "c": 1e-2, "k": 1e3, "M": 1e6}
_MOST_UNNAMED_KW = 100  # More, with no unit, is likely to be watts.
_MOST_QUEUED = 10
_OK = {"response_code": 200, "response_description": "OK"}


def _value(kind: Kind, value: float, measurement: Mapping[str, Any] | None, config: OpenAdr) -> float:
    if kind == "level":
        return value
    name, scale = (measurement["name"], _SCALES[measurement.get("scale") or "none"]) if measurement else (None, 1.0)
    if kind == "price" and name in (None, "currencyPerKWh") and config.prices:
        return value * scale
    if kind != "price" and (name == "powerReal" or (name is None and abs(value) <= _MOST_UNNAMED_KW)):
        value *= scale if name else 1000
        return abs(value) * (value < 0 or config.positive_sheds) if kind == "less_w" else value
    raise InputError("edged takes no prices here" if name is None and kind == "price" else "its unit is not known")


def _event(document: Mapping[str, Any], before: Event | None, config: OpenAdr, currency: str | None) -> Event:
    about, period, intervals = document["event_descriptor"], document["active_period"], []
    if about.get("test_event") not in (None, False, "false"):
        raise InputError("it is a test")
    luck = before.luck if before else secrets.SystemRandom().random()
    shift_s = round(
        luck * period.get("tolerance", {}).get("tolerate", {}).get("startafter", timedelta()).total_seconds()
    )
    signals = document["event_signals"]
    for signal in signals if isinstance(signals, list) else signals["event_signals"]:
        if (kind := _KINDS.get((signal["signal_name"].upper(), signal["signal_type"]))) is None:
            raise InputError(f"edged does not know the signal {signal['signal_name'][:40]!r} of this type")
        if kind == "price":
            refuse_other_currency((signal.get("measurement") or {}).get("unit"), currency)
        start = period["dtstart"].timestamp()
        for number, interval in enumerate(signal["intervals"]):
            start = interval["dtstart"].timestamp() if interval.get("dtstart") else start
            end = min(start + (interval["duration"].total_seconds() or FOR_EVER), FOR_EVER)
            value = _value(kind, float(interval["signal_payload"]), signal.get("measurement"), config)
            intervals.append(Interval(number, start + shift_s, end + shift_s, {kind: (value,)}))
            start = end
    end, priority = max(interval.end for interval in intervals), about.get("priority") or None  # 0 is the lowest.
    name = str(about["event_id"])
    return Event(name, "", "", priority, tuple(intervals), end, (), end - shift_s - 1, luck).checked()


class Version2:
    version, asks_to_opt = "2.0b", True

    def __init__(self, config: OpenAdr, ven_name: str, currency: str | None) -> None:
        self._config, self._name, self._currency, self._web = config, ven_name, currency, Web(config)
        self._ven_id: str | None = None
        self._registration_id, self.poll_s = None, config.poll_s
        self.problem: str | None = None
        self._is_in_step = False
        self._unanswered: dict[str, tuple[int, str, bool | None]] = {}  # Its change, the request, and a sure answer.
        self._answered: dict[str, int] = {}
        logging.getLogger("openleadr").setLevel(logging.CRITICAL)

    async def _call(self, service: str, kind: str, **fields: Any) -> tuple[str, dict[str, Any]]:
        """After any failure all events are asked for again, since some may have been sent and not heard."""
        was_in_step, self._is_in_step = self._is_in_step, False
        message = written(kind, {"request_id": secrets.token_hex(8), "ven_id": self._ven_id} | fields)
        url, headers = f"{self._config.url.rstrip('/')}/{service}", {"Content-Type": "application/xml"}
        reply = await self._web.ask("POST", url, data=message, headers=headers)
        if not reply.ok:
            self._ven_id = None if reply.status < 500 else self._ven_id
            raise InputError(f"it answers HTTP {reply.status} for {service}; check openadr.url and the certificate")
        try:
            answer, said = read(reply.body) if reply.body else ("", dict[str, Any]())
            code = int(said.get("response", _OK)["response_code"])
        except Exception:  # The library has no error of its own for what it cannot read.
            raise InputError(f"its answer for {service} is not OpenADR 2.0b") from None
        if code != 200 and kind != "oadrCreatedEvent":  # An answer may come too late for its event.
            self._ven_id = None
            raise InputError(f"it answers {code}, {reply.quoted(str(said['response'].get('response_description')))}")
        self._is_in_step = was_in_step
        return answer, said

    async def _register(self) -> None:
        profile = {"profile_name": "2.0b", "transport_name": "simpleHttp", "http_pull_model": True}
        abilities = profile | {"xml_signature": False, "report_only": False}
        _, said = await self._call("EiRegisterParty", "oadrCreatePartyRegistration", ven_name=self._name, **abilities)
        if not (said.get("ven_id") and said.get("registration_id")):
            raise InputError(f"it does not register {self._name!r}; check openadr.ven_name and the certificate")
        self._ven_id, self._registration_id, self._is_in_step = said["ven_id"], said["registration_id"], False
        if (wish := said.get("requested_oadr_poll_freq")) and "poll_s" not in self._config.model_fields_set:
            self.poll_s = min(max(wish.total_seconds(), 1), HOUR_S)
        await self._call("EiReport", "oadrRegisterReport", reports=[], report_request_id=0)

    async def look(self) -> str:
        await self._call("EiRegisterParty", "oadrQueryRegistration")
        return "2.0b, answers; it registers the site when edged runs"

    async def poll(self, known: Mapping[str, Event], now: float) -> Listing | None:
        """A poll may bring a single event. One that it leaves out is cancelled only if the whole list lacks it too."""
        listing = None
        for _ in range(_MOST_QUEUED * (self.problem is None)):
            if self._ven_id is None:
                await self._register()
            was_in_step = self._is_in_step
            kind, said = await (
                self._call("OadrPoll", "oadrPoll") if was_in_step else self._call("EiEvent", "oadrRequestEvent")
            )
            self._is_in_step, done = True, _OK | {"request_id": said.get("request_id")}
            if kind == "oadrDistributeEvent":
                listing, named = self._read(said, known)
                left_out = {name: one for name, one in known.items() if name not in named and now < one.listed_until}
                if not (was_in_step and left_out):
                    break
                listing.events.update(left_out)
                self._is_in_step = False
            elif kind == "oadrCancelPartyRegistration":
                return await self._leave(said.get("registration_id"), done) or listing
            elif kind == "oadrRequestReregistration":
                self._ven_id = None
            elif kind == "oadrRegisterReport":
                await self._call("EiReport", "oadrRegisteredReport", response=done, report_requests=[])
            elif was_in_step or listing:
                break
        return listing

    async def _leave(self, registration_id: str | None, done: dict[str, Any]) -> Listing | None:
        is_ours = registration_id == self._registration_id
        if is_ours:
            self.problem = "it has cancelled this site's registration. edged asks to join again at its next start"
            self._unanswered.clear()
        with contextlib.suppress(InputError):
            response = done if is_ours else done | {"response_code": 452, "response_description": "Invalid ID"}
            fields = {"response": response, "registration_id": self._registration_id}
            await self._call("EiRegisterParty", "oadrCanceledPartyRegistration", **fields)
        return Listing() if is_ours else None

    def _read(self, said: Mapping[str, Any], known: Mapping[str, Event]) -> tuple[Listing, set[str]]:
        """With the ids of all that it names."""
        listing, named = Listing(), set()
        for document in said.get("events") or ():
            about, sure = document["event_descriptor"], None
            name, change = str(about["event_id"]), about["modification_number"]
            named.add(name)
            self._unanswered.pop(name, None)
            try:
                if about["event_status"] == "cancelled":
                    sure = True
                else:
                    listing.events[name] = _event(document, known.get(name), self._config, self._currency)
            except (ValueError, LookupError, TypeError, AttributeError) as error:
                sure = False  # It is declined, so an earlier form of it ends too.
                listing.declined[name[:128]] = str(error) if isinstance(error, InputError) else "it is incomplete"
            is_asked = document.get("response_required") == "always" and about["event_status"] != "completed"
            if is_asked and self._answered.get(name) != change:
                self._unanswered[name] = change, said.get("request_id") or "", sure
        self._answered = {name: change for name, change in self._answered.items() if name in named or name in known}
        return listing.checked(), named

    async def answer(self, events: Mapping[str, Event]) -> None:
        for name, (change, request_id, sure) in list(self._unanswered.items()):
            takes_part = sure if sure is not None else events[name].opted_in if name in events else False
            if takes_part is not None:
                about = {
                    "event_id": name,
                    "modification_number": change,
                    "opt_type": "optIn" if takes_part else "optOut",
                }
                done = _OK | {"request_id": request_id}
                await self._call("EiEvent", "oadrCreatedEvent", response=done, event_responses=[done | about])
                self._answered[name] = self._unanswered.pop(name)[0]

    async def send(self, report: Report) -> str | None:
        return "edged sends no reports in 2.0b"

    async def close(self) -> None:
        await self._web.close()
