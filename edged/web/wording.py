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
    "battery_w": "Battery power",
    "hot_water": "Hot-water signal",
    "tank_c": "Tank sensor",
    "backup_w": "Backup heater power",
    "defrost": "Defrost signal",
    "dimming": "Grid operator's relay",
    "relay": "Relay's Modbus device",
    "flow_c": "Flow sensor",
    "return_c": "Return sensor",
    "setpoint_c": "Thermostat",
    "offset_k": "Heating curve's offset",
    "cap_w": "Power limit",
    "power_w": "Power set point",
    "surplus_w": "Surplus input",
    "tank_offset_k": "Tank's offset",
    "state": "Block",
    "home_assistant": "Home Assistant",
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
    "no_such_entity": "its entity does not exist",
    "wrong_unit": "its unit does not fit",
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
    "thermostat": "you have set the thermostat yourself",
    "battery": "the battery would take up any reduction, so the site would not import less",
    "opted_out": "you have opted out",
    "learning": "the building is still being learnt",
    "expired": "the last offer has run out; a new one is made every two hours",
    "sold": "it has just been sold through OpenADR",
    "starting": "edged is starting",
    "pump_at_its_limit": "the house needs nearly all that the compressor can give",
    "hot_water_first": "hot water could run short",
}
_SYMBOLS: dict[str | None, str] = {"EUR": "€", "GBP": "£", "USD": "$"}
_EVENTS = {"price": "prices", "export_price": "prices", "limit_w": "grid limit"}
_STAGES = {
    "own_control": "Stage 1 of 3: little more is done than to hold the set point.",
    "gentle": "Stage 2 of 3: heating is shifted gently, and nothing is offered.",
    "offers": "Stage 3 of 3: offers are made, and grow as edged learns.",
}
_NO_PROBE = "edged may not probe here. To teach it, move the set point by 1 K up or down, at other times each day."


def kilowatts(watts: float | None) -> str:
    return "unknown" if watts is None else f"{watts / 1000:.1f} kW"


def _small(kilo: float, unit: str) -> str:
    """A little is not shown as none."""
    return f"{kilo:.1f} k{unit}" if kilo >= 0.095 else f"{max(1000 * kilo, 1):.0f} {unit}"


def money(amount: float, currency: str | None) -> str:
    figure, sign = f"{abs(amount):,.{2 * (abs(amount) < 1000)}f}", "−" * (round(amount, 2) < 0)
    return sign + (_SYMBOLS[currency] + figure if currency in _SYMBOLS else f"{figure} {currency or ''}".rstrip())


def local(time: str, facts: dict[str, Any], form: str | None = None) -> str:
    """A weekday alone names only a day that is near."""
    then = datetime.fromisoformat(time)
    away = abs(then - datetime.fromisoformat(facts["time"])).days if form is None else 0
    usual = "%a %H:%M" if away < 3 else "%-d %b %H:%M" if away < 180 else "%-d %b %Y %H:%M"
    return then.astimezone(ZoneInfo(facts["timezone"])).strftime(form or usual)


def tiles(facts: dict[str, Any]) -> list[tuple[str, str, str]]:
    """A label, a figure and a remark each."""
    room, price = facts["room_c"], facts["price_per_kwh"]
    bounds = {"capped at": facts["cap_w"], "the operator's limit is": facts.get("limit_w")}
    cap = ", ".join(f"{how} {kilowatts(watts)}" for how, watts in bounds.items() if watts is not None) or "no cap now"
    band = f"band {facts['low_c']:g} to {facts['high_c']:g} °C" + ", away" * facts["away"]
    pv = "" if (facts["pv_w"] or 0) < 50 else f"PV gives {kilowatts(facts['pv_w'])}"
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
        (
            "Price",
            "unknown" if price is None else f"{price:.3f}",
            f"{facts.get('cost', {}).get('currency') or ''} per kWh".strip(),
        ),
    ]


def _saving(facts: dict[str, Any]) -> tuple[str, str, str]:
    if facts.get("saving_unknown"):
        return "Saved", "not known", facts["saving_unknown"]
    if not (saving := facts["saving"]):
        return "Saved", "not yet", "edged only watches" if facts["watch_only"] else "it needs a model and two days"
    amount, span = saving["month"], "{low_percent:.0f} to {high_percent:.0f}%".format(**saving).replace("-0 ", "0 ")
    if abs(amount) < 0.005:
        return "Saved", "nothing", "an estimate"
    about = f"about {abs(saving['percent']):.0f}%; the saving is likely {span.replace('-', '−')}"
    return "Saved" if amount > 0 else "Paid extra", money(abs(amount), saving["currency"]), about


def month(facts: dict[str, Any]) -> list[tuple[str, str, str]]:
    """As `tiles`."""
    cost, figures = facts["cost"], facts["month"]
    rows = [
        (
            "Cost today",
            money(cost["today"], cost["currency"]),
            "the heat pump's, with own PV at its export price",
        ),
        ("Cost this month", money(cost["month"], cost["currency"]), f"since {local(cost['since'], facts, '%-d %B')}"),
        _saving(facts),
    ]
    if (room_c := figures["mean_room_c"]) is not None:
        setpoint_c = figures["mean_setpoint_c"] or facts["setpoint_c"]
        rows.append(("Mean room", f"{room_c:.1f} °C", f"set point {setpoint_c:.1f} °C"))
    delivered = _small(figures["delivered_kwh"], "Wh") if figures["delivered_kwh"] else "nothing"
    rows.append(("Given up for buyers", delivered, "in requests that were kept"))
    if kwh := figures.get("best_effort_kwh"):
        rows.append(("Given up with no promise", _small(kwh, "Wh"), "as a best effort"))
    if kwh := figures.get("raised_kwh"):
        rows.append(("Taken on for buyers", _small(kwh, "Wh"), "when they had power to spare"))
    if earned := figures.get("earned"):
        rows.append(("Earned", money(earned, cost["currency"]), "at the prices in their requests"))
    return rows


def learning(facts: dict[str, Any]) -> str | None:
    """Where the site stands. None once the building is known well."""
    within = facts.get("response_within") or 0
    if not facts.get("still_learning"):
        return None
    known = "is not known yet" if within >= 1 else f"is known to ±{within:.0%}"
    how = "edged probes at times, in hours in which that is safe." if facts["may_probe"] else _NO_PROBE
    how = "edged is probing: small steps of heating at random times." if facts["probing"] else how
    return f"{_STAGES[facts['stage']]} What heating does to the room {known}. {how}"


def part(entry: dict[str, Any]) -> tuple[str, str]:
    """A device's or a feed's name, and how it is."""
    return PARTS.get(entry["name"], entry["name"]), TROUBLES.get(entry["problem"], entry["problem"] or "working")


def offer(facts: dict[str, Any]) -> str:
    left = facts["offer"]
    if kwh := left.get("expected_kwh"):
        return f"This heat pump cannot be capped, so nothing is guaranteed. About {_small(kwh, 'Wh')} less is likely."
    if left["reason"]:
        cause = "of what is listed above" if facts["problems"] else "the last offer was withdrawn"
        return f"Nothing is on offer, because {_NO_OFFER.get(left['reason'], cause)}."
    until = local(left["end"], facts, "%H:%M")
    if not left["most_w"]:
        return f"No import is planned, and a buyer can book that it stays so until {until}."
    return (
        f"Up to {_small(left['most_w'] / 1000, 'W')} less until {until}, or {_small(left['energy_kwh'], 'Wh')} in all."
    )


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
    if not any(count for name, count in facts["record"].items() if name != "days"):
        return f"No request has run to its end in the last {facts['record']['days']} days."
    text = "In the last {days} days: {delivered} delivered, {breached} breached, {unverified} unverified."
    return text.format(**facts["record"])


def request(entry: dict[str, Any], facts: dict[str, Any]) -> tuple[str, str, str, str]:
    """When, how much, how it stands, and its id."""
    when = f"{local(entry['start'], facts)} to {local(entry['end'], facts, '%H:%M')}"
    causes = f" ({', '.join(entry['reasons']).replace('_', ' ')})" if entry["reasons"] else ""
    stands = entry["state"].replace("_", " ") + causes
    if entry.get("payment"):
        stands += f", earned {money(entry['payment'], facts['cost']['currency'])}"
    if entry["start"] == entry["end"]:
        return local(entry["start"], facts), "no reduction", stands, entry["request_id"]
    size = {"up": "{} more", "best_effort": "about {} less, not guaranteed"}.get(entry.get("kind", ""), "{} less")
    size = size.format(_small(entry["promised_kwh"], "Wh")) if entry["most_w"] else "no more than planned"
    return when, size, stands, entry["request_id"]
