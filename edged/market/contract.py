"""The aggregator's contract as an AsyncAPI document, generated from the message models."""

from typing import Any

from pydantic.json_schema import models_json_schema

from edged.market import messages

# By topic: the message, whether the site sends it, and whether it is retained.
CHANNELS: dict[str, tuple[type[messages.Message], bool, bool]] = {
    "status": (messages.StatusMessage, True, True),
    "offer": (messages.OfferMessage, True, True),
    "offer/{query_id}": (messages.OfferMessage, True, False),
    "response": (messages.ResponseMessage, True, False),
    "report": (messages.ReportMessage, True, False),
    "query": (messages.QueryMessage, False, False),
    "request": (messages.RequestMessage, False, False),
    "cancel": (messages.CancelMessage, False, False),
    "limit": (messages.LimitMessage, False, True),
}
_PARAMETERS = {"site": "The site's id.", "query_id": "The id of the query that is answered."}


def asyncapi() -> dict[str, Any]:
    kinds = list(dict.fromkeys(kind for kind, _, _ in CHANNELS.values()))
    _, schemas = models_json_schema(
        [(kind, "validation") for kind in kinds], ref_template="#/components/schemas/{model}"
    )
    channels, operations = {}, {}
    for name, (kind, sends, retained) in CHANNELS.items():
        key, address = "offerAhead" if "/" in name else name, messages.topic("{site}", name)
        channels[key] = {
            "address": address,
            "parameters": {p: {"description": about} for p, about in _PARAMETERS.items() if f"{{{p}}}" in address},
            "messages": {kind.__name__: {"$ref": f"#/components/messages/{kind.__name__}"}},
        }
        operations[key] = {
            "action": "send" if sends else "receive",
            "channel": {"$ref": f"#/channels/{key}"},
            "bindings": {"mqtt": {"qos": 1, "retain": retained, "bindingVersion": "0.2.0"}},
        }
    described = {
        kind.__name__: {"summary": kind.__doc__, "payload": {"$ref": f"#/components/schemas/{kind.__name__}"}}
        for kind in kinds
    }
    about = (
        "The actions are the site's. An accepted request means: in each step that it reduces, the heat pump's mean "
        "grid import is at most `baseline_w - reduction_w`, or `cap_w`; or at least `baseline_w + increase_w`. "
        "Requests on one offer do not add up; the deepest holds. "
        f"A message is at most {messages.MAX_BYTES} bytes. Ignore fields that you do not know."
    )
    return {
        "asyncapi": "3.0.0",
        "info": {"title": "edged and its aggregator", "version": "1", "description": about},
        "defaultContentType": "application/json",
        "channels": channels,
        "operations": operations,
        "components": {"messages": described, "schemas": schemas["$defs"]},
    }
