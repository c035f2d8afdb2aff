"""The messages between a site and its aggregator. The AsyncAPI document is generated from these."""

from datetime import UTC, datetime
from typing import Annotated, Literal, TypeVar

import numpy as np
from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, field_validator, model_validator

from edged.base import DAY_S, HOUR_S, InputError, faults_in
from edged.control.building import Stage
from edged.control.mpc import Intent, Rung
from edged.control.promises import Asked, Commitment, Direction, Offer, Reason
from edged.files import parse_json, refuse_deep_json

MAX_BYTES = 16384
MAX_STEPS = 288
SITE_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9_-]{0,63}$"
NAME_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9_.:-]{0,63}$"

Name = Annotated[str, Field(pattern=NAME_PATTERN, description="Up to 64 letters, digits and `_.:-`.")]
Watts = Annotated[float, Field(ge=0, le=1e9)]
Id = Annotated[str, Field(min_length=1, max_length=128)]


def topic(site: str, name: str) -> str:
    return f"edged/v1/{site}/{name}"


def utc(time: float) -> datetime:
    return datetime.fromtimestamp(time, UTC)


class Message(BaseModel):
    """Unknown fields are ignored, so that either side can add some."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, strict=True)


class StatusMessage(Message):
    """How the site is. The broker sends `offline` if the site vanishes; do not count on its offers then."""

    state: Literal["online", "degraded", "offline"]
    reasons: list[str] = Field(description="Codes for what is wrong.")
    # A fleet may have sites of an earlier release, which can also say "plan".
    control: Literal[Rung, "plan"] | None = Field(default=None, description="What steers the heat pump.")
    intent: Intent | None = Field(default=None, description="What edged is doing with the heat pump.")
    because: str | None = Field(default=None, description="A code for why.")
    stage: Stage | None = Field(default=None, description="How far the building is known, and so what edged may do.")


class BaselineAccuracy(Message):
    """The published baselines against the meter in the last 14 days, in steps with no request. Null until known."""

    hours: float = Field(default=0, description="How long was compared.")
    mean_import_w: float | None = None
    bias_w: float | None = Field(default=None, description="The mean of the baseline less the import.")
    bias: float | None = Field(default=None, description="The same, over the mean import. Above zero is too high.")
    hourly_error: float | None = Field(default=None, description="The RMS error of hourly means, over the mean import.")


class ExpectedAccuracy(Message):
    """The best-effort requests of the last 60 days: what was asked of the expected reduction, and what was metered."""

    requests: int = 0
    expected_kwh: float = 0
    delivered_kwh: float = 0


class OfferMessage(Message):
    """What the site can give up, or take on top. Every request inside it is accepted until `valid_until`."""

    offer_id: Id
    query_id: Name | None = Field(default=None, description="The query that this answers.")
    start: AwareDatetime
    step_s: int
    baseline_w: list[float] = Field(description="The heat pump's expected grid import by step. It never changes.")
    max_reduction_w: list[float] = Field(description="The most that may be asked. Zero in a step that has begun.")
    max_ramp_w: float = Field(description="The most by which a request may change from one step to the next.")
    valid_until: AwareDatetime
    notice_s: int = Field(description="A step can be asked for until this long before it starts.")
    assumes: dict[str, float] = Field(description="The error bounds within which comfort is guaranteed.")
    rebound_cap_w: list[float] = Field(
        description="By step from `start`, and on past the end: the import that is kept to after a reduced step."
    )
    reason: str | None = Field(default=None, description="Why the offer is zero or withdrawn.")
    detail: str | None = Field(default=None, description="What is wrong with a malformed query.")
    baseline_accuracy: BaselineAccuracy = BaselineAccuracy()
    alone_w: list[float] = Field(default=[], description="The import to expect if the heat pump were left alone.")
    lowest_cap_w: list[float | None] = Field(default=[], description="The lowest `cap_w`. Null where there is none.")
    max_increase_w: list[float] = Field(default=[], description="The most that may be asked on top of the baseline.")
    expected_reduction_w: list[float] = Field(
        default=[], description="From a heat pump that cannot be capped. It is not guaranteed: see `best_effort`."
    )
    expected_accuracy: ExpectedAccuracy = ExpectedAccuracy()
    price_per_kwh: float | None = Field(default=None, description="What taking all of it costs the home, per kWh.")
    settle_s: int | None = Field(default=None, description="A request holds as a mean over intervals of this length.")
    metered_at: Literal["heat_pump", "grid"] = Field(
        default="heat_pump", description="With `grid`, every power here is the whole site's import, at its own meter."
    )

    @classmethod
    def of(cls, offer: Offer) -> "OfferMessage":
        fields = {name: list(value) if isinstance(value, tuple) else value for name, value in vars(offer).items()}
        fields["baseline_accuracy"] = BaselineAccuracy(**vars(offer.baseline_accuracy))
        fields["expected_accuracy"] = ExpectedAccuracy(**vars(offer.expected_accuracy))
        fields["metered_at"] = "grid" if offer.at_grid else "heat_pump"
        steps, fields["settle_s"] = len(offer.baseline_w), offer.settle_s or offer.step_s
        for name, none in {"lowest_cap_w": None, "max_increase_w": 0.0, "expected_reduction_w": 0.0}.items():
            fields[name] = fields[name] or [none] * steps
        return cls.model_validate(fields | {"start": utc(offer.start), "valid_until": utc(offer.valid_until)})


class QueryMessage(Message):
    """Asks for an offer for a later window, of up to 8 hours that start within 48."""

    query_id: Name
    start: AwareDatetime
    end: AwareDatetime
    direction: Direction = Field(default="down", description="`up` asks how much more it could import.")
    settle_s: int | None = Field(
        default=None, gt=0, le=4 * HOUR_S, description="Settle by intervals of this length, on the UTC clock."
    )
    stands_s: int | None = Field(default=None, ge=60, description="The answer need stand no longer than this.")

    @field_validator("settle_s")
    @classmethod
    def _fits_the_clock(cls, settle_s: int | None) -> int | None:
        if settle_s and DAY_S % settle_s:
            raise ValueError("it must divide a day, as 900, 1800 and 3600 do")
        return settle_s


class RequestMessage(Message):
    """Asks for a reduction, a cap or an increase. Repeat it until it is answered; the answer stays the same."""

    request_id: Id
    offer_id: Id
    reduction_w: list[float] | None = Field(
        default=None, max_length=MAX_STEPS, description="One value for each step of the offer."
    )
    cap_w: Annotated[list[Watts | None], Field(max_length=MAX_STEPS)] | Watts | None = Field(
        default=None, description="By step, with null for none; or one cap for every step in which the offer has any."
    )
    increase_w: list[Watts] | None = Field(default=None, max_length=MAX_STEPS, description="One value for each step.")
    best_effort: bool = Field(default=False, description="Needed to take an expected reduction.")
    price_per_kwh: float | None = Field(default=None, ge=0, le=1e6, description="What the buyer pays, per kWh.")

    @model_validator(mode="after")
    def _asks_one_thing(self) -> "RequestMessage":
        if [self.reduction_w, self.cap_w, self.increase_w].count(None) != 2:
            raise ValueError("give one of reduction_w, cap_w and increase_w")
        return self

    @property
    def asked(self) -> Asked:
        terms = self.best_effort, self.price_per_kwh
        if self.cap_w is not None:
            return Asked(self.cap_w, "cap_w", *terms)
        if self.increase_w is not None:
            return Asked(self.increase_w, "increase_w", *terms)
        return Asked(self.reduction_w or [], "reduction_w", *terms)


class CancelMessage(Message):
    """Ends a request. If it has begun, it is still reported on the steps that it ran."""

    request_id: Id


class ResponseMessage(Message):
    """The only confirmation of a request or a cancellation."""

    request_id: Id | None = Field(description="Null if the message had none that could be read.")
    status: Literal["accepted", "rejected", "cancelled"]
    reason: Reason
    detail: str = Field(description="The reason as a sentence.")


class ReportMessage(Message):
    """What was metered. It may be sent more than once, and is then the same."""

    request_id: Id
    offer_id: Id
    status: Literal["delivered", "breached", "unverified", "best_effort"]
    start: AwareDatetime
    step_s: int
    baseline_w: list[float]
    cap_w: list[float | None] = Field(description="Null in a step that was not reduced.")
    import_w: list[float | None] = Field(description="The heat pump's mean grid import. Null where it was not metered.")
    reasons: list[str] = Field(description="Codes for why it was not delivered, where they are known.")
    least_w: list[float | None] = Field(default=[], description="Of an increase. Null in a step that was not raised.")
    settle_s: int | None = None
    delivered_kwh: float | None = Field(default=None, description="Against the baseline, beyond earlier requests.")
    payment: float | None = Field(default=None, description="That at the request's price, if it had one.")
    past_w: list[float] = Field(default=[], description="The mean import on earlier like days that had no request.")
    past_days: int = Field(default=0, description="How many of those there were, up to ten.")

    @classmethod
    def of(cls, commitment: Commitment) -> "ReportMessage":
        offer = commitment.offer
        return cls.model_validate(
            {
                "request_id": commitment.request_id,
                "offer_id": offer.offer_id,
                "status": commitment.state,
                "start": utc(offer.start),
                "step_s": offer.step_s,
                "baseline_w": list(offer.baseline_w),
                "cap_w": [cap if np.isfinite(cap) else None for cap in commitment.cap_w.tolist()],
                "import_w": list(commitment.metered_w),
                "reasons": list(commitment.causes),
                "least_w": [least_w or None for least_w in commitment.least_w.tolist()],
                "settle_s": offer.settle_s or offer.step_s,
                "delivered_kwh": commitment.delivered_kwh,
                "payment": commitment.payment,
                "past_w": list(commitment.past_w),
                "past_days": commitment.past_days,
            }
        )


class LimitMessage(Message):
    """The grid operator's compulsory cap. It outranks everything. A time in the past lifts it."""

    max_import_w: float = Field(ge=0)
    until: AwareDatetime
    applies_to: Literal["site", "heat_pump"] = Field(
        default="site", description="`heat_pump` leaves the household out, as does a site that has no meter."
    )


AnyMessage = TypeVar("AnyMessage", bound=BaseModel)


def read(kind: type[AnyMessage], payload: bytes) -> AnyMessage:
    if len(payload) > MAX_BYTES:
        raise InputError(f"the message is larger than {MAX_BYTES} bytes")
    refuse_deep_json(payload.decode(errors="replace"))
    try:
        return kind.model_validate_json(payload)
    except ValueError:
        parse_json(payload.decode(errors="replace"))  # It has plainer words for what is not JSON at all.
        with faults_in():
            raise


def request_id_in(payload: bytes) -> str | None:
    """The id of a message that may be wrong in every other way."""
    try:
        return read(CancelMessage, payload).request_id
    except InputError:
        return None


class _Queried(Message):
    query_id: Name


def query_id_in(payload: bytes) -> str | None:
    try:
        return read(_Queried, payload).query_id
    except InputError:
        return None
