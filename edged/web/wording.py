"""A site's facts in an owner's words, for the page and for `edged status`."""

from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

from babel.dates import format_datetime

from edged.base import from_celsius
from edged.web.languages import N_, _, language, number
from edged.web.troubles import PARTS, TROUBLES

Facts = dict[str, Any]
Tile = tuple[str, str, str]  # A label, a figure and a remark.

_INTENTS = {"leave": N_("left alone"), "push": N_("pushed"), "ease": N_("eased"), "cap": N_("capped")}
_NO_OFFER = {
    "no_flexibility": N_("the room has no warmth to spare"),
    "no_baseline": N_("no grid power is planned anyway"),
    "room_below_band": N_("the room is too cold"),
    "cannot_be_kept": N_("it could no longer be kept in comfort"),
    "device_cannot_be_capped": N_("this heat pump cannot be capped"),
    "watch_only": N_("edged only watches"),
    "paused": N_("you have paused edged"),
    "thermostat": N_("you have set the thermostat yourself"),
    "battery": N_("the battery would take up any reduction, so the site would not import less"),
    "opted_out": N_("you have opted out"),
    "learning": N_("the building is still being learnt"),
    "expired": N_("the last offer has run out; a new one is made every two hours"),
    "sold": N_("it has just been sold through OpenADR"),
    "starting": N_("edged is starting"),
    "pump_at_its_limit": N_("the house needs nearly all that the compressor can give"),
    "hot_water_first": N_("hot water could run short"),
}
_STATES = {
    "accepted": N_("accepted"),
    "running": N_("running"),
    "delivered": N_("delivered"),
    "breached": N_("breached"),
    "unverified": N_("unverified"),
    "cancelled": N_("cancelled"),
}
_SYMBOLS: dict[str | None, str] = {"EUR": "€", "GBP": "£", "USD": "$"}
_EVENTS = {"price": N_("prices"), "export_price": N_("prices"), "limit_w": N_("grid limit")}
_STAGES = {
    "own_control": N_("Stage 1 of 3: little more is done than to hold the set point."),
    "gentle": N_("Stage 2 of 3: heating is shifted gently, and nothing is offered."),
    "offers": N_("Stage 3 of 3: offers are made, and grow as edged learns."),
}
METHOD = N_(
    "The hours in which edged steered, simulated again with the heat pump on its own control as edged has learnt it, "
    "at the same prices and the same mean room temperature. The range also covers a heating curve and a thermostat."
)
_NOTICED_K = 0.2


def kilowatts(watts: float | None) -> str:
    return _("unknown") if watts is None else f"{number(watts / 1000, 1)} kW"


def degrees(celsius: float | None, facts: Facts, digits: int | None = 1) -> str:
    unit = facts.get("temperature_unit", "°C")
    return _("unknown") if celsius is None else f"{number(round(from_celsius(celsius, unit), 1), digits)} {unit}"


def _small(kilo: float, unit: str) -> str:
    """A little is not shown as none."""
    return f"{number(kilo, 1)} k{unit}" if kilo >= 0.095 else f"{max(1000 * kilo, 1):.0f} {unit}"


def money(amount: float, currency: str | None) -> str:
    figure, sign = number(abs(amount), 2 * (abs(amount) < 1000)), "−" * (round(amount, 2) < 0)
    return sign + (_SYMBOLS[currency] + figure if currency in _SYMBOLS else f"{figure} {currency or ''}".rstrip())


def local(time: str, facts: Facts, form: str | None = None) -> str:
    """A weekday alone names only a day that is near."""
    then = datetime.fromisoformat(time)
    away = abs(then - datetime.fromisoformat(facts["time"])).days if form is None else 0
    usual = "EEE HH:mm" if away < 3 else "d MMM HH:mm" if away < 180 else "d MMM y HH:mm"
    return format_datetime(then, form or usual, ZoneInfo(facts["timezone"]), language.get())


def band(of: Facts, facts: Facts) -> str:
    low = degrees(of["low_c"], facts, None).split()[0]
    return _("band {low} to {high}", low=low, high=degrees(of["high_c"], facts, None))


def verdict(facts: Facts) -> tuple[str, str]:
    """Whether the house is as it should be, and in which mood to say so."""
    rooms = [one for one in facts["zones"] or [facts] if one["room_c"] is not None]
    if not rooms:
        return _("The room temperature is not known."), "bad"
    if any(one["room_c"] < one["low_c"] - _NOTICED_K for one in rooms):
        return _("It is cooler than you want it."), "bad"
    if any(one["room_c"] > one["high_c"] + _NOTICED_K for one in rooms):
        return _("It is warmer than you want it."), "bad"
    if facts["away"]:
        return _("The house is kept safe while you are away."), "good"
    return _("The house is cool.") if facts["cools"] else _("The house is warm."), "good"


def tiles(facts: Facts) -> list[Tile]:
    price, tank_c, backup_w = facts["price_per_kwh"], facts.get("tank_c"), facts.get("backup_w")
    bounds = {N_("capped at {power}"): facts["cap_w"], N_("the operator's limit is {power}"): facts.get("limit_w")}
    cap = ", ".join(_(how, power=kilowatts(watts)) for how, watts in bounds.items() if watts is not None)
    of_the_pump: tuple[Any, ...] = (
        _(_INTENTS.get(facts.get("intent", ""), "")),
        backup_w and _("backup heater {power}", power=kilowatts(backup_w)),
        (facts["pv_w"] or 0) >= 50 and _("PV gives {power}", power=kilowatts(facts["pv_w"])),
    )
    per_kwh = _("{currency} per kWh", currency=facts.get("cost", {}).get("currency") or "").strip()
    rows = [
        (_("Room"), degrees(facts["room_c"], facts), band(facts, facts) + f", {_('away')}" * facts["away"]),
        *((zone["name"], degrees(zone["room_c"], facts), band(zone, facts)) for zone in facts.get("zones", ())),
        (_("Heat pump"), kilowatts(facts["heat_pump_w"]), ", ".join(filter(None, of_the_pump))),
        *([] if tank_c is None else [(_("Hot water"), degrees(tank_c, facts, 0), _("in the tank"))]),
        (_("From the grid"), kilowatts(facts["grid_w"]), cap or _("no cap now")),
        (_("Price"), _("unknown") if price is None else number(price, 3), per_kwh),
    ]
    if (percent := facts.get("battery_percent")) is not None:
        watts = facts["battery_w"] or 0
        doing = _(N_("gives {power}") if watts > 0 else N_("takes {power}"), power=kilowatts(abs(watts)))
        rows.append((_("Battery"), f"{percent:.0f}%", doing if abs(watts) >= 50 else _("at rest")))
    if peak_w := facts.get("month_peak_w"):
        rows.append((_("This month's peak"), kilowatts(peak_w), _("of the whole building")))
    return rows


def _saving(facts: Facts) -> Tile:
    if facts.get("saving_unknown"):
        return _("Saved"), _("not known"), _(facts["saving_unknown"])
    if not (saving := facts["saving"]):
        return _("Saved"), _("not yet"), _("only watching so far") if facts["watch_only"] else _("it takes a few days")
    if abs(amount := saving["month"]) < 0.005:
        return _("Saved"), _("nothing"), _("an estimate")
    shares = {name: number(saving[f"{name}_percent"], 0) for name in ("low", "high")}
    about = _("about {share}%; the saving is likely {low} to {high}%", share=f"{abs(saving['percent']):.0f}", **shares)
    return _("Saved") if amount > 0 else _("Paid extra"), money(abs(amount), saving["currency"]), about


def month(facts: Facts) -> list[Tile]:
    cost, figures = facts["cost"], facts["month"]
    whose = _("the whole building's") if cost.get("whole_site") else _("the heat pump's")
    since = _("since {date}", date=local(cost["since"], facts, "d MMMM"))
    rows = [
        (
            _("Cost today"),
            money(cost["today"], cost["currency"]),
            _("{whose}, with own PV at its export price", whose=whose),
        ),
        (_("Cost this month"), money(cost["month"], cost["currency"]), since),
        _saving(facts),
    ]
    if earned := figures.get("earned"):
        rows.append((_("Earned"), money(earned, cost["currency"]), _("at the prices in buyers' requests")))
    if (room_c := figures["mean_room_c"]) is not None:
        wanted = degrees(figures["mean_setpoint_c"] or facts["setpoint_c"], facts)
        rows.append((_("Mean room"), degrees(room_c, facts), _("set point {temperature}", temperature=wanted)))
    delivered = _small(figures["delivered_kwh"], "Wh") if figures["delivered_kwh"] else _("nothing")
    rows.append((_("Given up for buyers"), delivered, _("in requests that were kept")))
    if kwh := figures.get("best_effort_kwh"):
        rows.append((_("Given up with no promise"), _small(kwh, "Wh"), _("as a best effort")))
    if kwh := figures.get("raised_kwh"):
        rows.append((_("Taken on for buyers"), _small(kwh, "Wh"), _("when they had power to spare")))
    return rows


def learning(facts: Facts) -> str | None:
    """Where the site stands. None once the building is known well."""
    if not facts.get("still_learning"):
        return None
    within = facts.get("response_within") or 0
    known = _("What heating does to the room is known to ±{share}.", share=f"{within:.0%}")
    if facts["probing"]:
        how = _("edged is probing: small steps of heating at random times.")
    elif facts["may_probe"]:
        how = _("edged probes at times, in hours in which that is safe.")
    else:
        how = _("edged may not probe here. To teach it, move the set point by 1 K up or down, at other times each day.")
    unknown = _("What heating does to the room is not known yet.")
    return f"{_(_STAGES[facts['stage']])} {unknown if within >= 1 else known} {how}"


def part(entry: Facts) -> tuple[str, str]:
    """A device's or a feed's name, and how it is."""
    name, problem = entry["name"], entry["problem"]
    return _(PARTS[name]) if name in PARTS else name, _(TROUBLES[problem]) if problem in TROUBLES else problem or _(
        "working"
    )


def offer(facts: Facts) -> str:
    left = facts["offer"]
    if kwh := left.get("expected_kwh"):
        text = N_("This heat pump cannot be capped, so nothing is guaranteed. About {energy} less is likely.")
        return _(text, energy=_small(kwh, "Wh"))
    if left["reason"]:
        cause = N_("of what is listed above") if facts["problems"] else N_("the last offer was withdrawn")
        return _("Nothing is on offer, because {cause}.", cause=_(_NO_OFFER.get(left["reason"], cause)))
    until = local(left["end"], facts, "HH:mm")
    if not left["most_w"]:
        return _("No import is planned, and a buyer can book that it stays so until {time}.", time=until)
    power, energy = _small(left["most_w"] / 1000, "W"), _small(left["energy_kwh"], "Wh")
    return _("Up to {power} less until {time}, or {energy} in all.", power=power, time=until, energy=energy)


def baseline(facts: Facts) -> str:
    known = facts.get("baseline_accuracy") or {}
    if known.get("bias") is None or known["hourly_error"] is None:
        return _("The baseline has not been compared with the meter yet.")
    bias = _(N_("{share} too high") if known["bias"] > 0 else N_("{share} too low"), share=f"{abs(known['bias']):.0%}")
    return _(
        "In {hours} hours with no request, the baseline was {bias} on average. "
        "A single hour was off by about {error} of the mean import.",
        hours=f"{known['hours']:.0f}",
        bias=bias if abs(known["bias"]) >= 0.005 else _("right"),
        error=f"{known['hourly_error']:.0%}",
    )


def openadr(facts: Facts) -> list[str]:
    """How the server was last heard from, and the coming events."""
    if not (about := facts.get("openadr")):
        return []
    heard = _("Last heard {time}", time=local(about["polled"], facts)) if about["polled"] else _("Not heard yet")
    counts = _(
        "Events: {events}. Reports waiting: {reports}.", events=about["event_count"], reports=about["reports_waiting"]
    )
    lines = [f"{heard}. {counts}"]
    for event in about["events"]:
        kinds = dict.fromkeys(_(_EVENTS.get(kind, N_("reduction"))) for kind in event["kinds"])
        span = N_("From {start} to {end}") if event["end"] < "2100" else N_("From {start} on")
        when = _(span, start=local(event["start"], facts), end=local(min(event["end"], "2100-01-01T00:00Z"), facts))
        what = (", ".join(kinds) or _("reports")) + f", {_('declined')}" * (event["opted_in"] is False)
        lines.append(f"{when}: {what} ({event['name'] or event['id']})")
    return lines


def record(facts: Facts) -> str:
    if not any(count for name, count in facts["record"].items() if name != "days"):
        return _("No request has run to its end in the last {days} days.", **facts["record"])
    text = N_("In the last {days} days: {delivered} delivered, {breached} breached, {unverified} unverified.")
    return _(text, **facts["record"])


def request(entry: Facts, facts: Facts) -> tuple[str, str, str, str]:
    """When, how much, how it stands, and its id."""
    when = _("{start} to {end}", start=local(entry["start"], facts), end=local(entry["end"], facts, "HH:mm"))
    causes = f" ({', '.join(entry['reasons']).replace('_', ' ')})" if entry["reasons"] else ""
    stands = _(_STATES.get(entry["state"], entry["state"].replace("_", " "))) + causes
    if entry.get("payment"):
        stands += ", " + _("earned {money}", money=money(entry["payment"], facts["cost"]["currency"]))
    if entry["start"] == entry["end"]:
        return local(entry["start"], facts), _("no reduction"), stands, entry["request_id"]
    sizes = {"up": N_("{energy} more"), "best_effort": N_("about {energy} less, not guaranteed")}
    size = _(sizes.get(entry.get("kind", ""), N_("{energy} less")), energy=_small(entry["promised_kwh"], "Wh"))
    return when, size if entry["most_w"] else _("no more than planned"), stands, entry["request_id"]
