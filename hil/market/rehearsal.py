"""What `edged-hil serve --openadr` offers to rehearse with."""

import time
from pathlib import Path

from edged.base import DAY_S, iso, step_after, step_of
from hil.market.vtn import Json, Vtn, event

_PRICES = [0.18] * 6 + [0.32] * 3 + [0.24] * 7 + [0.38] * 4 + [0.24] * 4


def _show(report: Json) -> None:
    said = (payload for one in report["resources"][0]["intervals"] for payload in one["payloads"])
    about = report["payloadDescriptors"][0]
    values = " ".join(str(value) for payload in said for value in payload["values"])
    print(
        ascii(f"Report for {report['eventID']}: {about['payloadType']} in {about['units']}: {values}")[1:-1], flush=True
    )


def rehearsal(secret_file: Path) -> Vtn:
    """Daily prices, a reduction in half an hour, and a grid limit after it. The secret stays the same between runs."""
    vtn, soon = Vtn(on_report=_show), step_after(time.time() + 1800, 300)
    if not secret_file.exists():
        secret_file.touch(0o600)
        secret_file.write_text(vtn.secret + "\n")
    vtn.secret = secret_file.read_text().strip()
    vtn.put("programs", {"programName": "rehearsal"}, "rehearsal")
    asked: list[Json] = [{"payloadType": "LOAD_SHED_DELTA_AVAILABLE", "historical": False}, {"payloadType": "BASELINE"}]
    events = {
        "prices": event(iso(step_of(soon - 1800, DAY_S)), 60, "PRICE", _PRICES, duration="P9999Y"),
        "shed": event(iso(soon), 15, "SIMPLE", [3, 3], *asked, {"payloadType": "DEMAND"}),
        "limit": event(iso(soon + 5400), 30, "IMPORT_CAPACITY_LIMIT", [2]),
    }
    for name, fields in events.items():
        vtn.put("events", fields | {"eventName": name}, name)
    return vtn


def guide(vtn: Vtn, secret_file: Path) -> str:
    return f"""OpenADR {vtn.version} on {vtn.url}: prices, a reduction in half an hour, and a grid limit in two hours.
Add this to the configuration:

[openadr]
version = "3"
url = "{vtn.url}"
client_id = "{vtn.client_id}"
secret_file = '{secret_file}'
poll_s = 10
"""
