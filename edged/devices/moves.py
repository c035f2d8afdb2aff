"""How far a command moves a value that is the owner's, in that value's own unit."""

from collections.abc import Callable

from edged.control.pump import FLOW_K_PER_ROOM_K, Command
from edged.devices.points import Lever

Move = Callable[[Command, float], float | None]  # Given the owner's value. None leaves that.

DEAD_BAND_K = 1.5  # Thermostats keep about this much between heating and cooling, and else push the other one away.


def move_of(lever: Lever) -> Move | None:
    """None for a lever that is not moved, but set."""
    moves: dict[Lever, Move] = {
        "offset_k": lambda command, _: command.offset_k or None,
        "setpoint_c": lambda command, _: command.offset_k / FLOW_K_PER_ROOM_K if command.offset_k else None,
        "cool_setpoint_c": lambda command, _: command.cool_offset_k or None,
        "tank_offset_k": lambda command, _: command.tank_offset_k or None,
    }
    return moves.get(lever)


def move_of_zone(at: int, lever: Lever, is_the_shift: bool) -> Move:
    """`is_the_shift`: the zones are all that can push the pump, so they follow a command that names none of them."""
    together = move_of(lever)

    def move(command: Command, own_c: float) -> float | None:
        if zones_c := command.zones_c if lever == "setpoint_c" else command.cool_zones_c:
            return None if (wanted_c := zones_c[at]) is None else wanted_c - own_c
        return together(command, own_c) if together and is_the_shift else None

    return move


def kept_apart(move: Move, side: int, other_c: Callable[[], float | None]) -> Move:
    """Heating (1) stays under the set point for cooling, and cooling (-1) above that for heating."""

    def clear(command: Command, own_c: float) -> float | None:
        if (moved := move(command, own_c)) is None or (far_c := other_c()) is None:
            return moved
        return side * min(side * moved, max(side * (far_c - own_c) - DEAD_BAND_K, 0))

    return clear
