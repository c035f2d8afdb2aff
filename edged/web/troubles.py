"""A site's parts and their faults by name, and what an owner can do about each."""

import re

from edged.web.languages import N_, _

PARTS = {
    "heat_pump": N_("Heat pump"),
    "heat_pump_meter": N_("Heat pump meter"),
    "pv": N_("Inverter"),
    "meter": N_("Site meter"),
    "room_c": N_("Room sensor"),
    "outdoor_c": N_("Outdoor sensor"),
    "solar_w_m2": N_("Sun sensor"),
    "heat_pump_w": N_("Heat pump power"),
    "heat_pump_kwh": N_("Heat pump energy counter"),
    "pv_w": N_("PV power"),
    "grid_w": N_("Site power"),
    "battery_w": N_("Battery power"),
    "battery": N_("Battery"),
    "battery_percent": N_("Battery charge"),
    "cooling": N_("Cooling signal"),
    "humidity_percent": N_("Humidity sensor"),
    "cool_setpoint_c": N_("Thermostat for cooling"),
    "hot_water": N_("Hot-water signal"),
    "tank_c": N_("Tank sensor"),
    "backup_w": N_("Backup heater power"),
    "defrost": N_("Defrost signal"),
    "dimming": N_("Grid operator's relay"),
    "relay": N_("Relay's Modbus device"),
    "flow_c": N_("Flow sensor"),
    "return_c": N_("Return sensor"),
    "setpoint_c": N_("Thermostat"),
    "offset_k": N_("Heating curve's offset"),
    "cap_w": N_("Power limit"),
    "power_w": N_("Power set point"),
    "surplus_w": N_("Surplus input"),
    "tank_offset_k": N_("Tank's offset"),
    "state": N_("Block"),
    "home_assistant": N_("Home Assistant"),
    "prices": N_("Prices"),
    "weather": N_("Weather forecast"),
    "pv_forecast": N_("PV forecast"),
    "broker": N_("MQTT broker"),
    "aggregator_broker": N_("Aggregator's broker"),
    "storage": N_("Storage"),
}
TROUBLES = {
    "missing": N_("no reading has come yet"),
    "stale": N_("no fresh reading has come"),
    "frozen": N_("the reading has stopped changing"),
    "implausible": N_("the reading cannot be right"),
    "unavailable": N_("it says that it has no reading"),
    "unreadable": N_("it cannot be read"),
    "unit_doubted": N_("the values look like kW, so set the reading's unit"),
    "no_such_entity": N_("its entity does not exist"),
    "wrong_unit": N_("its unit does not fit"),
    "offline": N_("it is offline"),
    "misplaced": N_("its sensor does not seem to be in that zone"),
}
_OF_A_READING = N_("Check its battery and its connection. Until it is back, edged does what it safely can without it.")
# By a problem's code. The first that matches holds.
_ADVICE = {
    "learning|fallback_.*": "",
    "stalled|solver": N_("edged cannot plan just now. If this stays for an hour, restart it."),
    "clock": N_("The clock seems wrong. Check that this computer gets the time from the internet."),
    "storage": N_("Nothing can be stored. Free some space on the disk, or replace the memory card."),
    "database_set_aside|records_unreadable": N_(
        "Some of the history was damaged. If it happens again, replace the memory card."
    ),
    "(aggregator_)?broker.*": N_(
        "Messages do not get through. Check that the MQTT broker runs, and edged's login to it."
    ),
    "home_assistant": N_("Home Assistant does not answer. Check that it runs. edged connects again by itself."),
    "heat_pump_unreachable": N_("The heat pump cannot be steered. Check that it is on and connected."),
    "heat_pump_disobeys": N_("The heat pump ignores its limit. Ask your installer to allow outside control on it."),
    "heat_pump_idle": N_("The heat pump does not heat. Check on its display that it is on, and not in summer mode."),
    "heater_not_metered": N_("The backup heater is not measured. Ask your installer for a meter that covers it."),
    "grid_w_implausible": N_("The meters do not add up. Check that power from the grid is shown above zero."),
    "write_budget": N_("The heat pump has had its commands for today. You need do nothing."),
    "battery_left_alone": N_("The battery is left alone. Check its size and its sign in the settings."),
    "zone_misplaced": N_("A room's sensor does not follow its heating. Check that it is in that room."),
    "zone_left_out": N_("A room is left alone. Check its sensor and its thermostat."),
    "dew_point_unknown": N_("Cooling is left alone, since the floor could get wet. Add a humidity sensor."),
    "(prices|weather|pv_forecast)_late": N_(
        "A forecast is late, so edged goes by earlier days. If this stays, check the internet."
    ),
    "limit_not_.*|dimming.*": N_("The grid operator's limit may not be kept. Ask your installer to check its wiring."),
    "safety_floor|comfort_at_risk": N_(
        "The house may get too cold. Close the windows, and check that the heat pump runs."
    ),
    "settings_refused": N_("The settings file is wrong, so the earlier settings stay. Correct the line that is named."),
    "settings_waiting": N_("The new settings take effect when the running promise has ended."),
    "comfort_from": N_(
        "The schedule in Home Assistant cannot be read, so the house is kept warm. Check that it exists."
    ),
}


def advice(code: str) -> str:
    """Empty where there is nothing to do."""
    for signal, name in PARTS.items():
        if trouble := TROUBLES.get(code.removeprefix(f"{signal}_")):
            return f"{_(name)}: {_(trouble)}. {_(_OF_A_READING)}"
    found = (text for pattern, text in _ADVICE.items() if re.fullmatch(pattern, code))
    return _(next(found, N_("Something needs a look. If it stays, show this to your installer.")))


def named(what: str) -> str:
    """A line of `edged check`, by the part that it is about."""
    return _(PARTS[name]) if (name := what.rpartition(" ")[2].replace("assistant", "home_assistant")) in PARTS else what
