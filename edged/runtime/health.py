"""What is wrong with a site right now, and whether it stands in the way of offers."""

from dataclasses import dataclass

from edged.runtime.site import Site
from edged.web.wording import PARTS, TROUBLES

_RUNGS = {
    "plan": "The last good plan is being followed.",
    "thermostat": "A plain thermostat is steering.",
    "own_control": "The heat pump is on its own control.",
}


@dataclass(frozen=True)
class Problem:
    code: str
    detail: str
    stops_offers: bool = True


STALLED = Problem("stalled", "No control cycle has completed lately.")


def is_alive(site: Site) -> bool:
    completed_at = site.present.completed_at
    return completed_at is not None and site.clock.monotonic() - completed_at <= 2.5 * site.step_s


def problems(site: Site) -> list[Problem]:
    """Causes come before their effects. The first that stops offers is the reason given for that."""
    return [*_of_the_gateway(site), *_of_the_equipment(site), *_of_the_feeds(site), *_of_the_control(site)]


def offers_stopped(site: Site) -> str | None:
    if site.controller.wishes.opt_out:
        return "opted_out"
    return next((problem.code for problem in problems(site) if problem.stops_offers), None)


def is_dark(site: Site) -> bool:
    """Many inverters do not answer at night, which is no fault."""
    outlook = site.present.outlook
    return outlook is not None and not (outlook.pv_w[0] or outlook.solar_w_m2[0] or outlook.weather_guessed[0])


def signal_problem(site: Site, signal: str) -> str | None:
    if signal == "room_c" and site.controller.frozen_at_c is not None:
        return "frozen"
    return None if signal == "pv_w" and is_dark(site) else site.equipment.problem(signal)


def _of_the_gateway(site: Site) -> list[Problem]:
    found = []
    if not site.timekeeper.is_trusted:
        found.append(Problem("clock", "The clock has stepped, or is earlier than a time that it has shown before."))
    if site.store.db.problem:
        found.append(Problem("storage", f"Nothing can be stored: {site.store.db.problem}."))
    if site.store.db.set_aside and site.store.db.set_aside.exists():
        name = site.store.db.set_aside.name
        found.append(Problem("database_set_aside", f"A damaged database was set aside as {name}.", False))
    if site.present.page_fault:
        found.append(Problem("status_page", f"The status page is not served: {site.present.page_fault}.", False))
    for connection, code in {site.market: "aggregator_broker", site.mqtt: "broker"}.items():
        if connection.problem:
            found.append(Problem(code, f"The MQTT broker is away: {connection.problem}.", False))
    return found


def _of_the_equipment(site: Site) -> list[Problem]:
    equipment, found = site.equipment, []
    if equipment.write_fault:
        found.append(Problem("heat_pump_unreachable", f"The heat pump takes no commands: {equipment.write_fault}."))
    if equipment.budget_spent:
        found.append(Problem("write_budget", "The heat pump's daily budget of writes is used up."))
    for signal in equipment.signals:
        if why := signal_problem(site, signal):
            detail = f"{PARTS.get(signal, signal)}: {TROUBLES[why]}."
            found.append(Problem(f"{signal}_{why}", detail, signal in ("room_c", "heat_pump_w")))
    return found


def _of_the_feeds(site: Site) -> list[Problem]:
    late = site.forecasts.problems(site.clock.now())
    return [Problem(f"{name}_late", f"{PARTS[name]}: {why}.", False) for name, why in late.items() if why]


def _of_the_control(site: Site) -> list[Problem]:
    present, controller, found = site.present, site.controller, []
    if controller.model is None:
        found.append(Problem("learning", f"There is no model yet: {present.learning_note}."))
    if fault := controller.fault or present.planning_fault:
        found.append(Problem("solver", f"A solver failed: {fault}."))
    if present.decision.floor_at_stake:
        found.append(Problem("safety_floor", "The room is near its safety floor, which outranks any promise."))
    elif not present.decision.promises_hold:
        found.append(Problem("comfort_at_risk", "Keeping a promise may take the room below its band.", False))
    if present.decision.rung != "mpc":
        found.append(Problem(f"fallback_{present.decision.rung}", _RUNGS[present.decision.rung]))
    return found
