"""`edged status`."""

import http.client
import json
from typing import Any

from edged.base import InputError
from edged.cli import one_line
from edged.config import Web
from edged.web import wording


def ask(web: Web) -> dict[str, Any]:
    if not web.enabled:
        raise InputError("web.enabled is false, so the daemon cannot be asked; set it to true")
    connection = http.client.HTTPConnection({"0.0.0.0": "127.0.0.1", "::": "::1"}.get(web.host, web.host), web.port, 5)
    try:
        connection.request("GET", "/status.json")
        facts: dict[str, Any] = json.load(connection.getresponse())
    except (OSError, ValueError, http.client.HTTPException):
        raise InputError(f"edged does not answer on {web.host}:{web.port}; is it running?") from None
    finally:
        connection.close()
    return facts


def as_text(facts: dict[str, Any]) -> str:
    lines = [f"{facts['site']} is {facts['state']}. {facts['why']} {facts.get('next') or ''}".rstrip()]
    lines += [f"  ! {problem['detail']}" for problem in facts["problems"]]
    lines += filter(None, [wording.learning(facts)])
    tiles = wording.tiles(facts) + wording.month(facts)
    rows = [(label, figure + f" ({remark})" * bool(remark)) for label, figure, remark in tiles]
    rows += [("", f"The saving is an estimate. {facts['saving']['method']}")] if facts.get("saving") else []
    rows += [("Offer", wording.offer(facts))]
    rows += [
        ("Best effort" if entry.get("kind") == "best_effort" else "Promised", ", ".join(wording.request(entry, facts)))
        for entry in facts["commitments"]
    ]
    rows += [("Record", wording.record(facts)), ("Baseline", wording.baseline(facts))]
    rows += [*(("OpenADR", line) for line in wording.openadr(facts)), ("", "")]
    rows += map(wording.part, facts["parts"])
    return "\n".join(map(one_line, [*lines, "", *(f"{label:22}{text}".rstrip() for label, text in rows)]))
