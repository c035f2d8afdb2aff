"""What is wrong with a site right now, and whether it stands in the way of offers."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import zip_longest

from edged.control.state import State
from edged.devices.entities.sensor import EntitySensor
from edged.devices.equipment import Equipment
from edged.feeds.forecasts import Forecasts
from edged.home_assistant.link import Home
from edged.market.messages import StatusMessage
from edged.mqtt.connection import Connection
from edged.runtime.control import Control
from edged.runtime.storage.database import Database
from edged.runtime.timing.timekeeping import Timekeeper
from edged.web.troubles import PARTS, TROUBLES

_RUNGS = {
    "thermostat": "edged only holds the set point, and probes.",
    "own_control": "The heat pump is on its own control.",
}


@dataclass(frozen=True)
class Problem:
    code: str
    detail: str
    stops_offers: bool = True


STALLED = Problem("stalled", "No control cycle has completed lately.")


@dataclass
class Health:
    """It only looks at its parts. The two notes are written by the planning and the learning."""

    control: Control
    equipment: Equipment
    forecasts: Forecasts
    timekeeper: Timekeeper
    db: Database
    brokers: dict[str, Connection]
    home: Home | None = None
    only_for_show: tuple[str, ...] = ()  # Topics under these are not needed for a promise.
    also: tuple[Callable[[], Iterable[Problem]], ...] = ()  # From the parts that not every site has.
    planning_fault: str | None = None
    learning_note: str = "the building is being recorded"

    @property
    def room_came_late(self) -> bool:
        """The running step began with no room temperature, as is usual after a start, and now there is one."""
        state = self.control.state
        return state.snapshot.room_c is None and not _trouble(self.equipment, state, "room_c")

    def problems(self) -> Iterator[Problem]:
        """Causes come before their effects. The first that stops offers is the reason given for that."""
        yield from _of_the_gateway(self.timekeeper, self.db)
        for name, broker in reversed(self.brokers.items()):
            if broker.problem:
                yield Problem(name, f"The MQTT broker is away: {broker.problem}.", False)
            if broker.refused:
                vital = [why for topic, why in broker.refused.items() if not topic.startswith(self.only_for_show)]
                detail = (vital or list(broker.refused.values()))[0]
                yield Problem(f"{name}_refused", f"Check the broker's access rules: {detail}.", bool(vital))
        if self.home and self.home.problem:
            yield Problem("home_assistant", f"Home Assistant: {self.home.problem}.", False)
        yield from _of_the_equipment(self.equipment, self.control.state)
        yield from _of_the_building(self.equipment, self.control.state)
        late = self.forecasts.problems(self.control.clock.now())
        yield from (Problem(f"{name}_late", f"{PARTS[name]}: {why}.", False) for name, why in late.items() if why)
        yield from (problem for of_a_part in self.also for problem in of_a_part())
        if self.control.settings.options.watch_only and self.control.limits_now():
            yield Problem("limit_not_applied", "The grid operator's limit is not being applied: edged only watches.")
        elif any(
            one.max_import_w < (self.control.settings.pump.lowest_cap_w or 0) for one in self.control.limits_now()
        ):
            yield Problem("limit_not_sure", "This heat pump cannot be capped as low as the grid operator's limit.")
        yield from _of_the_control(self.control.state, self.planning_fault, self.learning_note, self.room_came_late)

    def offers_stopped(self, problems: Iterable[Problem] | None = None) -> str | None:
        if self.control.settings.options.watch_only:
            return "watch_only"
        if self.control.wishes.opt_out:
            return "opted_out"
        if self.control.is_paused:
            return "paused"
        if (hands_off := self.equipment.hands_off) in ("thermostat", "dew_point"):
            return hands_off
        if self.equipment.battery_is_in_use and not self.control.settings.meters_at_grid:
            return "battery"
        problems = self.problems() if problems is None else problems
        return next((problem.code for problem in problems if problem.stops_offers), None)

    def status(self, problems: Iterable[Problem]) -> StatusMessage:
        reasons, decision = list(dict.fromkeys(problem.code for problem in problems)), self.control.state.decision
        return StatusMessage(
            state="degraded" if reasons else "online",
            reasons=reasons,
            control=decision.rung,
            intent=decision.intent,
            because=decision.because,
            stage=self.control.state.response.stage,
        )

    def parts(self) -> dict[str, str | None]:
        """Each device, sensor, feed and broker, with its fault."""
        equipment, state = self.equipment, self.control.state
        faults = equipment.faults | {
            signal: _trouble(equipment, state, signal) for signal in equipment.signals if signal in equipment.sensors
        }
        faults |= equipment.lever_problems() | ({"home_assistant": self.home.problem} if self.home else {})
        faults["heat_pump"] = faults.get("heat_pump") or equipment.write_fault
        if self.control.settings.battery:
            faults["battery"] = faults.get("battery") or equipment.battery.problem
        faults |= {f"zone {name}": fault for name, fault in _zone_faults(equipment, state).items()}
        if "pv" in faults and _is_dark(state):
            faults["pv"] = None
        if "room_c" not in faults and (trouble := _trouble(equipment, state, "room_c")):  # It is the heat pump's own.
            faults["room_c"] = trouble
        faults |= self.forecasts.problems(self.control.clock.now()) | {"broker": None, "storage": self.db.problem}
        for name, broker in self.brokers.items():
            faults[name] = broker.problem or next(iter(broker.refused.values()), None)
            if not (broker.problem or broker.connected.is_set()):  # It is not in use.
                del faults[name]
        return faults


def _is_dark(state: State) -> bool:
    """Many inverters do not answer at night, which is no fault."""
    outlook = state.outlook
    return outlook is not None and not (outlook.pv_w[0] or outlook.solar_w_m2[0] or outlook.weather_guessed[0])


def _trouble(equipment: Equipment, state: State, signal: str) -> str | None:
    if signal == "room_c" and state.frozen_at_c is not None:
        return "frozen"
    return None if signal == "pv_w" and _is_dark(state) else equipment.problem(signal)


def _of_the_gateway(timekeeper: Timekeeper, db: Database) -> Iterator[Problem]:
    if not timekeeper.is_trusted:
        yield Problem("clock", "The clock has stepped, or is earlier than a time that it has shown before.")
    if db.problem:
        yield Problem("storage", f"Nothing can be stored: {db.problem}.")
    if db.set_aside and db.set_aside.exists():
        detail = f"Records may have been lost: a damaged database was set aside as {db.set_aside.name}."
        yield Problem("database_set_aside", detail, False)
    if db.unreadable:
        yield Problem("records_unreadable", f"Some stored {', '.join(sorted(db.unreadable))} cannot be read.", False)


def _of_the_equipment(equipment: Equipment, state: State) -> Iterator[Problem]:
    if equipment.write_fault:
        yield Problem("heat_pump_unreachable", f"The heat pump takes no commands: {equipment.write_fault}.")
    elif why := next(
        (why for lever, why in equipment.lever_problems().items() if why and lever != "tank_offset_k"), None
    ):
        yield Problem("heat_pump_unreachable", f"The heat pump is not steered: {why}.")
    if state.obedience.is_lacking:
        yield Problem("heat_pump_disobeys", "The heat pump draws more than it is told to. Check its settings.")
    if state.idleness.is_off:
        detail = "The heat pump has not heated for hours, though it should have. Is it off, or in its summer mode?"
        yield Problem("heat_pump_idle", detail)
    if equipment.hides_heater:
        advice = "Add a meter that covers both, or set backup_power_w = 0 if there is none"
        yield Problem("heater_not_metered", f"The heat pump's power leaves out its backup heater. {advice}.")
    if equipment.meters_disagree:
        advice = "Check that import is above zero, and that all PV and any battery are read"
        yield Problem("grid_w_implausible", f"The site's meter shows less than the heat pump takes. {advice}.", False)
    if equipment.budget_spent or not equipment.can_afford_a_promise:
        yield Problem("write_budget", "The heat pump's daily budget of writes is used up.")
    for signal in equipment.signals:
        if why := _trouble(equipment, state, signal):
            sensor = next((one for name, one in equipment.sensors.items() if name == signal), None)
            named = f" ({sensor.remark})" if isinstance(sensor, EntitySensor) and sensor.remark else ""
            is_vital = signal in ("room_c", "heat_pump_w", "tank_c") or bool(sensor and sensor.is_wrong)
            yield Problem(f"{signal}_{why}", f"{PARTS.get(signal, signal)}: {TROUBLES[why]}{named}.", is_vital)


def _zone_faults(equipment: Equipment, state: State) -> dict[str, str | None]:
    faults = {}
    for zone, is_misplaced in zip_longest(equipment.zones, state.spread.is_misplaced.tolist()):
        dial = zone.thermostat.of(equipment.season.cools)
        faults[zone.name] = zone.trouble or (
            "misplaced" if is_misplaced else zone.write_fault or (dial.problem if dial else None)
        )
    return faults


def _of_the_building(equipment: Equipment, state: State) -> Iterator[Problem]:
    if why := equipment.battery.problem:
        yield Problem("battery_left_alone", f"The battery is left alone: {why}.", bool(equipment.battery.outputs))
    for name, fault in _zone_faults(equipment, state).items():
        if fault:
            code = "zone_misplaced" if fault == "misplaced" else "zone_left_out"
            yield Problem(code, f"Zone {name} is left alone: {TROUBLES.get(fault, fault)}.", False)
    if equipment.hands_off == "dew_point" and None in map(equipment.get, ("humidity_percent", "flow_c")):
        advice = 'Add readings.humidity_percent and flow_c, or if it cools with fans, set heat_pump.cools_by = "air"'
        yield Problem("dew_point_unknown", f"Cooling is left alone, since a floor could get wet. {advice}.")


def _of_the_control(
    state: State, planning_fault: str | None, learning_note: str, room_came_late: bool
) -> Iterator[Problem]:
    decision = state.decision
    if state.model is None:
        yield Problem("learning", f"There is no model yet: {learning_note}.")
    if fault := decision.fault or planning_fault:
        yield Problem("solver", f"A solver failed: {fault}.")
    if decision.floor_at_stake:
        yield Problem("safety_floor", "The room is near its safety floor, which outranks any promise.")
    elif not decision.promises_hold:
        yield Problem("comfort_at_risk", "Keeping a promise may take the room below its band.", False)
    if decision.rung != "mpc":
        soon = " The room's reading has only just come, and counts from the next step." * room_came_late
        yield Problem(f"fallback_{decision.rung}", _RUNGS[decision.rung] + soon)
