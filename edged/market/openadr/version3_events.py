"""OpenADR 3's events, read into edged's own."""

import contextlib
import re
import secrets
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Annotated, Any, NamedTuple

from pydantic import AwareDatetime, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from edged.base import InputError, faults_in, step_of
from edged.market.openadr.events import (
    FOR_EVER,
    MOST_VALUES,
    Asked,
    Event,
    Interval,
    Kind,
    refuse_impossible,
    refuse_other_currency,
)
from edged.market.openadr.reports import QUANTITIES

_KINDS: dict[str, Kind] = {
    "PRICE": "price",
    "EXPORT_PRICE": "export_price",
    "IMPORT_CAPACITY_LIMIT": "limit_w",
    "SIMPLE": "level",
    "DISPATCH_SETPOINT": "setpoint_w",
    "DISPATCH_SETPOINT_RELATIVE": "less_w",
}
_POWERS, _PRICES = {"KW": 1e3, "W": 1.0, "MW": 1e6}, {"KWH": 1.0, "MWH": 1e-3, "WH": 1e3}
_IMPLIED_S = 900  # For an event that asks for reports and names no period.
_CLOCKS_DIFFER_S = 60
_MOST_SERIES, _MOST_DESCRIPTORS = 10, 10

ObjectId = Annotated[
    str, Field(pattern=r"^[\w.:-]+$", max_length=128), BeforeValidator(lambda id: str(id) if type(id) is int else id)
]


class Conventions(NamedTuple):
    """What the version and the site make of an event."""

    is_3_0: bool = False
    positive_sheds: bool = True
    takes_prices: bool = True
    currency: str | None = None


class Wire(BaseModel):
    """Unknown fields are ignored, and null is as good as absent."""

    model_config = ConfigDict(allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _without_nulls(cls, fields: Any) -> Any:
        return {k: v for k, v in fields.items() if v is not None} if isinstance(fields, dict) else fields


class _Period(Wire):
    start: AwareDatetime | None = None
    is_now: bool = False
    duration: timedelta | None = None
    randomizeStart: timedelta | None = None

    @model_validator(mode="before")
    @classmethod
    def _now(cls, fields: Any) -> Any:
        if isinstance(fields, dict) and re.match("0001-01-01|0000-00-00|0$", str(fields.get("start"))):
            return {key: value for key, value in fields.items() if key != "start"} | {"is_now": True}
        return fields


class _Payload(Wire):
    type: str
    values: Any = None


class _Interval(Wire):
    id: int = Field(ge=-(2**31), lt=2**31)
    intervalPeriod: _Period = _Period()
    payloads: list[_Payload] = Field(default=[], max_length=50)


class Descriptor(Wire):
    objectType: str = "EVENT_PAYLOAD_DESCRIPTOR"
    payloadType: str
    units: str | None = None
    currency: str | None = None


class _ReportDescriptor(Descriptor):
    startInterval: int = Field(default=-1, lt=2**31)
    numIntervals: int = Field(default=-1, lt=2**31)
    historical: bool = True
    frequency: int = Field(default=-1, lt=2**31)
    repeat: int = Field(default=1, lt=2**31)
    reportIntervals: str = "INTERVALS"
    readingType: str = ""
    aggregate: bool = False


class _Event(Wire):
    id: ObjectId
    programID: ObjectId
    eventName: str = ""
    priority: int | None = Field(default=None, ge=0, lt=2**63)
    duration: timedelta | None = None
    intervalPeriod: _Period = _Period()
    intervals: list[_Interval] = Field(default=[], max_length=MOST_VALUES)
    payloadDescriptors: list[Descriptor] = []
    reportDescriptors: list[Any] = []
    createdDateTime: Any = None
    modificationDateTime: Any = None


def _values(payload: _Payload, described: Sequence[Descriptor], conventions: Conventions) -> tuple[float, ...]:
    """The first of its descriptors to name a unit or a currency counts."""
    kind, numbers = _KINDS[payload.type], payload.values
    unit = next((one.units for one in described if one.units), None)
    if "price" in kind:
        refuse_other_currency(next((one.currency for one in described if one.currency), None), conventions.currency)
    scales = _POWERS if kind.endswith("_w") else _PRICES
    scale = 1.0 if kind == "level" else scales.get((unit or next(iter(scales))).upper())
    if scale is None:
        raise InputError(f"{payload.type} is in {(unit or '')[:20]!r}, and edged knows {', '.join(scales)}")
    if not (numbers and isinstance(numbers, list) and all(type(x) in (int, float) and abs(x) < 1e12 for x in numbers)):
        raise InputError(f"{payload.type} needs numbers")
    if kind == "less_w":  # A change below zero can only mean less.
        numbers = [abs(number) * (number < 0 or conventions.positive_sheds) for number in numbers]
    return tuple(number * scale for number in numbers)


def _times(event: _Event, now: float, luck: float, zero_is_for_ever: bool) -> Iterator[tuple[float, float]]:
    whole = event.intervalPeriod
    start = whole.start.timestamp() if whole.start else now if whole.is_now else None
    spread = whole.randomizeStart or timedelta()
    for interval in event.intervals:
        own = interval.intervalPeriod
        start = own.start.timestamp() if own.start else now if own.is_now and start is None else start
        duration, spread = own.duration or whole.duration, own.randomizeStart or spread
        if start is None or (duration is None and own.duration is None and not zero_is_for_ever):
            raise InputError(f"interval {interval.id} has no {'start' if start is None else 'duration'}")
        if duration and duration < timedelta():
            raise InputError(f"interval {interval.id} has a duration below zero")
        end = min(start + duration.total_seconds(), FOR_EVER) if duration else FOR_EVER if zero_is_for_ever else start
        shift_s = round(luck * abs(spread.total_seconds()))
        yield start + shift_s, min(end + shift_s, FOR_EVER)
        start = end


def _asked(wanted: Sequence[_ReportDescriptor]) -> tuple[Asked, ...]:
    asked = []
    for one in wanted:
        if quantity := QUANTITIES.get(one.payloadType):
            is_peak = one.readingType == "PEAK"
            in_kwh = one.units.upper().endswith("WH") if one.units else quantity.in_kwh
            is_forecast = quantity.is_forecast or not one.historical
            timing = one.startInterval, one.numIntervals, one.frequency, one.repeat
            asked.append(Asked(one.payloadType, in_kwh, is_forecast, *timing, is_peak and not in_kwh, one.aggregate))
    return tuple(dict.fromkeys(asked))[:_MOST_SERIES]


@contextlib.contextmanager
def _or_left_out(part: str, left_out: dict[str, str]) -> Iterator[None]:
    try:
        with faults_in():
            yield
    except InputError as error:
        left_out.setdefault(part, str(error))


def _now_of(event: _Event, before: Event | None, now: float) -> tuple[float, bool]:
    """When it was sent, and whether the server says so. A change means a new "now" only once it is over."""
    sent = None
    with contextlib.suppress(ValueError):
        stamp = datetime.fromisoformat(str(event.modificationDateTime or event.createdDateTime))
        sent = stamp.timestamp() if stamp.tzinfo and 0 < stamp.timestamp() <= now + _CLOCKS_DIFFER_S else None
    if before and before.began_now and not (sent and before.is_dated and sent >= before.end):
        return before.began_now, before.is_dated
    return int(min(sent or now, now)), sent is not None


def read_event(
    document: Any, before: Event | None, now: float, of_program: Sequence[Descriptor], conventions: Conventions
) -> Event | None:
    """None if it says that it is cancelled. A kind of payload that cannot be used does not take the others with it."""
    with faults_in():
        event = _Event.model_validate(document)
    whole, wanted, left_out = event.intervalPeriod, [], dict[str, str]()
    for described_report in event.reportDescriptors:
        with _or_left_out("reports", left_out):
            wanted.append(_ReportDescriptor.model_validate(described_report))
    # The User Guide asks for reports on open intervals with the same period that otherwise cancels an event.
    is_open = not event.intervals and any(one.reportIntervals == "OPEN_INTERVALS" for one in wanted)
    if whole.is_now and whole.duration == timedelta() and not is_open:
        return None
    luck = before.luck if before else secrets.SystemRandom().uniform(-1, 1)
    now, is_dated = _now_of(event, before, now)
    described = {
        name: [one for one in (*event.payloadDescriptors, *of_program) if one.payloadType == name][:_MOST_DESCRIPTORS]
        for name, kind in _KINDS.items()
        if conventions.takes_prices or "price" not in kind
    }
    intervals = []
    for one, (start, end) in zip(event.intervals, _times(event, now, luck, conventions.is_3_0), strict=True):
        values = {}
        for payload in (payload for payload in one.payloads if payload.type in described):
            with _or_left_out(kind := _KINDS[payload.type], left_out):
                values[kind] = _values(payload, described[payload.type], conventions)
                refuse_impossible(kind, values[kind], one.id)
        intervals += [Interval(one.id, start, end, values)] * (end > start)
    intervals = [replace(one, values={k: v for k, v in one.values.items() if k not in left_out}) for one in intervals]
    why = next(iter(left_out.values()), None)
    binds = {kind for kind in (before.kinds if before else ()) if "price" not in kind}
    if why and (binds & left_out.keys() or not any(one.values for one in intervals)):
        raise InputError(why)  # An earlier form of it then stands.
    end = max((interval.end for interval in intervals), default=0.0)
    if not event.intervals:  # It only asks for reports, on intervals that go on and on.
        start = whole.start.timestamp() if whole.start else step_of(now, _IMPLIED_S)
        length_s = max(whole.duration.total_seconds(), 1) if whole.duration else _IMPLIED_S
        intervals, end = [Interval(-1, start, min(start + length_s, FOR_EVER))], FOR_EVER
    if event.duration and intervals:
        end = min(min(interval.start for interval in intervals) + event.duration.total_seconds(), FOR_EVER)
    periods = [whole, *(interval.intervalPeriod for interval in event.intervals)]
    spread_s = max(abs((period.randomizeStart or timedelta()).total_seconds()) for period in periods)
    unsure_s = min(_CLOCKS_DIFFER_S, (intervals[-1].end - intervals[-1].start) / 10) if intervals else 0
    uses_now = whole.start is None and not (event.intervals and event.intervals[0].intervalPeriod.start)
    return Event(
        event.id, event.eventName[:128], event.programID, event.priority, tuple(intervals), end, _asked(wanted),
        end - luck * spread_s - unsure_s, luck, now if uses_now else None, uses_now and is_dated, left_out=why,
    ).checked()  # fmt: skip
