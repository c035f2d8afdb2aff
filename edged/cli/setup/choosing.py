"""Propose an entity for each role, show it, and ask where that is not sure."""

from collections.abc import Mapping, Set

from edged.base import InputError
from edged.cli import printable
from edged.cli.setup.entities import COMMANDS, ROLES, Role
from edged.feeds.formats.home_assistant import has_rows
from edged.home_assistant.messages import State

_MOST_LISTED = 15


def described(state: State) -> str:
    value = f"{state.value[:20]} {str(state.attributes.get('unit_of_measurement') or '')[:12]}".strip()
    return printable(f"{state.entity} ({value})")


def _named(role: str, entity: str, states: Mapping[str, State]) -> State | None:
    if entity == "none" and not ROLES[role].is_needed:
        return None
    if entity not in states:
        raise InputError(f"{role}: Home Assistant has no entity {entity}")
    if not (ROLES[role].fits(states[entity]) or (role in COMMANDS[:2] and states[entity].domain == "number")):
        if role == "setpoint_c" and ROLES["offset_k"].fits(states[entity]):
            raise InputError(f"{described(states[entity])} is a heating curve's offset; use --entity offset_k={entity}")
        raise InputError(
            f"{described(states[entity])} cannot be {ROLES[role].about}: its kind or its unit does not fit"
        )
    return states[entity]


def _ask(name: str, role: Role, options: list[State], states: Mapping[str, State]) -> State | None:
    print(f"\nWhich entity is {role.about}?")
    for number, state in enumerate(options := options[:_MOST_LISTED], start=1):
        print(f"  {number}. {described(state)}")
    while True:
        try:
            answer = input(f"Its number or id{'' if role.is_needed else ', or nothing for none'}: ").strip()
        except EOFError:
            print()
            if role.is_needed:
                raise InputError(f"say which entity is {role.about}, with --entity {name}=ID") from None
            return None
        try:
            if answer.isdecimal() and 0 < int(answer[:9]) <= len(options):
                return options[int(answer) - 1]
            return _named(name, answer or "none", states)
        except InputError as error:
            print(printable(str(error)))


def likely_for(name: str, states: Mapping[str, State], chosen: Mapping[str, State]) -> list[State]:
    """A sensor is better than a thermostat's own, unless there are several. A list of prices is better than one."""
    likely = ROLES[name].likely(states.values())
    if name == "room_c":
        likely, thermostat = [one for one in likely if one.domain == "sensor"], chosen.get("setpoint_c")
        has_its_own = thermostat and thermostat.attributes.get("current_temperature") is not None
        return [thermostat] if thermostat and has_its_own and len(likely) != 1 else likely
    if name == "prices":
        return [one for one in likely if has_rows(one.attributes)] or [o for o in likely if "average" not in o.entity]
    return [] if name == "offset_k" and "setpoint_c" in chosen else likely


def choose(states: Mapping[str, State], given: Mapping[str, str], covered: Set[str] = frozenset()) -> dict[str, State]:
    """`covered` are the roles that a heat pump's profile has."""
    if unknown := given.keys() - ROLES.keys():
        raise InputError(f"--entity {min(unknown)}: use ROLE=ID, with one of: {', '.join(ROLES)}")
    chosen: dict[str, State] = {}
    for name, role in (
        roles := {name: one for name, one in ROLES.items() if name in given or name not in covered}
    ).items():
        likely = [] if name == "setpoint_c" and "offset_k" in given else likely_for(name, states, chosen)
        options = likely or (role.fitting(states.values()) if role.is_needed else [])
        if name in given:
            state = _named(name, given[name], states)
        elif len(likely) == 1 and not role.is_asked:
            state = likely[0]
        elif role.is_needed and not options:
            raise InputError(f"Home Assistant has no entity that could be {role.about}, and edged needs one")
        else:
            state = _ask(name, role, options, states) if options else None
        chosen |= {name: state} if state else {}
    if not (covered | chosen.keys()) & set(COMMANDS):
        raise InputError("no entity steers the heat pump; give --entity setpoint_c=ID, or a profile with --heat-pump")
    print()
    for name in roles:
        print(f"{name:13}{described(chosen[name]) if name in chosen else 'none'}")
    return chosen
