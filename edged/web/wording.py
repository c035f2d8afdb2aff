"""A site's facts in an owner's words, for the page and for `edged status`."""

from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

PARTS = {
    "heat_pump": "Heat pump",
    "heat_pump_meter": "Heat pump meter",
    "pv": "Inverter",
    "meter": "Site meter",
    "room_c": "Room sensor",
    "outdoor_c": "Outdoor sensor",
    "solar_w_m2": "Sun sensor",
    "heat_pump_w": "Heat pump power",
    "heat_pump_kwh": "Heat pump energy counter",
    "pv_w": "PV power",
    "grid_w": "Site power",
    "hot_water": "Hot-water signal",
    "tank_c": "Tank sensor",
    "backup_w": "Backup heater power",
    "defrost": "Defrost signal",
    "dimming": "Grid operator's relay",
    "relay": "Relay's Modbus device",
    "openadr": "OpenADR",
    "prices": "Prices",
    "weather": "Weather forecast",
    "pv_forecast": "PV forecast",
    "broker": "MQTT broker",
    "aggregator_broker": "Aggregator's broker",
    "storage": "Storage",
}
TROUBLES = {
    "missing": "no reading has come yet",
    "stale": "no fresh reading has come",
    "frozen": "the reading has stopped changing",
    "implausible": "the reading cannot be right",
    "unavailable": "it says that it has no reading",
    "unreadable": "it cannot be read",
    "unit_doubted": "the values look like kW, so set the reading's unit",
    "offline": "it is offline",
}
_INTENTS: dict[str | None, str] = {"leave": "left alone", "push": "pushed", "ease": "eased", "cap": "capped"}
_NO_OFFER = {
    "no_flexibility": "the room has no warmth to spare",
    "no_baseline": "no grid power is planned anyway",
    "room_below_band": "the room is too cold",
    "cannot_be_kept": "it could no longer be kept in comfort",
    "device_cannot_be_capped": "this heat pump cannot be capped",
    "watch_only": "edged only watches",
    "opted_out": "you have opted out",
    "learning": "the building is still being learnt",
    "expired": "the last offer has run out; a new one is made every two hours",
    "sold": "it has just been sold through OpenADR",
    "starting": "edged is starting",
    "pump_at_its_limit": "the house needs nearly all that the compressor can give",
    "hot_water_first": "hot water could run short",
    "catching_up": "the room is catching up with its set point",
}
_EVENTS = {"price": "prices", "export_price": "prices", "limit_w": "grid limit"}
_STAGES = {
    "own_control": "Stage 1 of 3: the heat pump's own control.",
    "gentle": "Stage 2 of 3: heating is shifted gently, and nothing is offered.",
    "offers": "Stage 3 of 3: offers are made, and grow as edged learns.",
}
_NO_PROBE = "edged may not probe here. To teach it, move the set point by 1 K up or down, at other times each day."


def kilowatts(watts: float | None) -> str:
    return "unknown" if watts is None else f"{watts / 1000:.1f} kW"


def local(time: str, facts: dict[str, Any], form: str = "%a %H:%M") -> str:
    return datetime.fromisoformat(time).astimezone(ZoneInfo(facts["timezone"])).strftime(form)


def tiles(facts: dict[str, Any]) -> list[tuple[str, str, str]]:
    """A label, a figure and a remark each."""
    room, price = facts["room_c"], facts["price_per_kwh"]
    cap = "no cap now" if facts["cap_w"] is None else f"capped at {kilowatts(facts['cap_w'])}"
    band = f"band {facts['low_c']:g} to {facts['high_c']:g} °C" + ", away" * facts["away"]
    pv = "" if facts["pv_w"] is None else f"PV gives {kilowatts(facts['pv_w'])}"
    tank_c, backup_w = facts.get("tank_c"), facts.get("backup_w")
    heater = f"backup heater {kilowatts(backup_w)}" if backup_w else ""
    return [
        ("Room", "unknown" if room is None else f"{room:.1f} °C", band),
        (
            "Heat pump",
            kilowatts(facts["heat_pump_w"]),
            ", ".join(filter(None, (_INTENTS.get(facts.get("intent")), heater, pv))),
        ),
        *([] if tank_c is None else [("Hot water", f"{tank_c:.0f} °C", "in the tank")]),
        ("From the grid", kilowatts(facts["grid_w"]), cap),
        ("Price", "unknown" if price is None else f"{price:.3f}", "per kWh"),
    ]


def learning(facts: dict[str, Any]) -> str | None:
    """Where the site stands. None once the building is known well."""
    within = facts.get("response_within") or 0
    if not facts.get("still_learning"):
        return None
    known = "is not known yet" if within >= 1 else f"is known to ±{within:.0%}"
    how = "edged probes again when the house needs heating." if facts["may_probe"] else _NO_PROBE
    how = "edged is probing: small steps of heating at random times." if facts["probing"] else how
    return f"{_STAGES[facts['stage']]} What heating does to the room {known}. {how}"


def part(entry: dict[str, Any]) -> tuple[str, str]:
    """A device's or a feed's name, and how it is."""
    return PARTS.get(entry["name"], entry["name"]), TROUBLES.get(entry["problem"], entry["problem"] or "working")


def offer(facts: dict[str, Any]) -> str:
    left = facts["offer"]
    if left["reason"]:
        cause = "of what is listed above" if facts["problems"] else "the last offer was withdrawn"
        return f"Nothing is on offer, because {_NO_OFFER.get(left['reason'], cause)}."
    until = local(left["end"], facts, "%H:%M")
    return f"Up to {kilowatts(left['most_w'])} less until {until}, or {left['energy_kwh']:.1f} kWh in all."


def baseline(facts: dict[str, Any]) -> str:
    known = facts.get("baseline_accuracy") or {}
    if known.get("bias") is None or known["hourly_error"] is None:
        return "The baseline has not been compared with the meter yet."
    bias = (
        f"{abs(known['bias']):.0%} too {'high' if known['bias'] > 0 else 'low'}"
        if abs(known["bias"]) >= 0.005
        else "right"
    )
    return (
        f"In {known['hours']:.0f} hours with no request, the baseline was {bias} on average. "
        f"A single hour was off by about {known['hourly_error']:.0%} of the mean import."
    )


def openadr(facts: dict[str, Any]) -> list[str]:
    """How the server was last heard from, and the coming events."""
    if not (about := facts.get("openadr")):
        return []
    heard = f"Last heard {local(about['polled'], facts)}" if about["polled"] else "Not heard yet"
    lines = [f"{heard}. Events: {about['event_count']}. Reports waiting: {about['reports_waiting']}."]
    for event in about["events"]:
        what = ", ".join(dict.fromkeys(_EVENTS.get(kind, "reduction") for kind in event["kinds"])) or "reports"
        until = f"to {local(event['end'], facts)}" if event["end"] < "2100" else "on"
        declined = ", declined" * (event["opted_in"] is False)
        lines.append(f"From {local(event['start'], facts)} {until}: {what}{declined} ({event['name'] or event['id']})")
    return lines


def record(facts: dict[str, Any]) -> str:
    text = "In the last {days} days: {delivered} delivered, {breached} breached, {unverified} unverified."
    return text.format(**facts["record"])


def request(entry: dict[str, Any], facts: dict[str, Any]) -> tuple[str, str, str, str]:
    """When, how much, how it stands, and its id."""
    when = f"{local(entry['start'], facts)} to {local(entry['end'], facts, '%H:%M')}"
    causes = f" ({', '.join(entry['reasons']).replace('_', ' ')})" if entry["reasons"] else ""
    return when, f"{entry['promised_kwh']:.1f} kWh less", entry["state"] + causes, entry["request_id"]
