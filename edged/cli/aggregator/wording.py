"""The reference aggregator's lines about messages and shares."""

from edged.base import energy_kwh, iso
from edged.market import messages
from edged.market.dispatch import Dispatch
from edged.market.messages import OfferMessage


def promised(plan: Dispatch, site: str, offer: OfferMessage) -> str:
    share = plan.shares.get(site)
    if share is None:
        return f"nothing promised ({offer.reason or 'its step differs'})"
    refusal = f" ({share.refusal})" if share.refusal else ""
    if not share.request_ids:
        return "nothing promised" + (refusal or " (none of its offer is in that window, or none was needed)")
    return f"{plan.energy_kwh(share.promised_w):.2f} kWh promised, as {' and '.join(share.request_ids)}{refusal}"


def described(message: messages.Message) -> str:
    if not isinstance(message, OfferMessage):
        kind = type(message).__name__.removesuffix("Message").lower()
        shown = message.model_dump(include={"state", "request_id", "status", "reasons", "detail"})
        words = (" ".join(value) if isinstance(value, list) else str(value) for value in shown.values())
        return " ".join([kind, *words]).rstrip()
    kwh = energy_kwh(message.max_reduction_w, message.step_s)
    size = f"up to {max(message.max_reduction_w, default=0) / 1000:.2f} kW, {kwh:.2f} kWh"
    span = f"{iso(message.start.timestamp())} for {len(message.baseline_w) * message.step_s / 60:.3g} min"
    return f"offer {message.offer_id} from {span}: {f'none ({message.reason})' if message.reason else size}"
