"""From the optimiser's levers to a command that the pump takes: in its steps, at its pace, with hot water left free."""

import math
from dataclasses import replace

from edged.base import HOUR_S
from edged.control.metering_point import left_for_the_pump_w
from edged.control.mpc import Because
from edged.control.outlook import Snapshot
from edged.control.pump import FLOW_K_PER_ROOM_K, MARGIN_W, WORTH_CHARGING_K, Command, Effect, Pump
from edged.control.settings import Settings
from edged.control.state import State, Written

_FINEST_K = 0.5  # Smaller moves of a shift only use up writes.
_TRICKLE_SHARE = 0.01  # Of the rating. It warms nothing, and lets a pump with no least power show that a charge is due.
_ABOUT_DUE_K = 0.2  # The start of a charge is known no better.


def command_for(settings: Settings, state: State, now: Snapshot, time: float, frees: bool) -> tuple[Command, Because]:
    """`frees`: a saving never holds back hot water or defrosting. The month's peak may slow them."""
    command, because = _of_the_levers(settings, state, now, time, frees)
    pump, left_w = settings.pump, left_for_the_pump_w(settings, state)
    binds = left_w < min(command.most_w, max(state.habits.compressor_w, state.peak[0]))
    if (
        not binds
        or math.isinf(pump.lowest_saving_w)
        or _is_disinfected(state, now)
        or (state.plan and state.plan.at_limit)
    ):
        return command, because
    if pump.lever(Effect.SETS) and command.power_w is None and left_w >= (now.drawn_w or 0):
        return command, because
    return pump.bounded(command, max(left_w, pump.lowest_saving_w, pump.min_power_w)), "month_peak"


def _of_the_levers(
    settings: Settings, state: State, now: Snapshot, time: float, frees: bool
) -> tuple[Command, Because]:
    pump, wanted = settings.pump, state.wanted
    if wanted.power_w is None:
        return Command(), wanted.because
    tank_k = filling_k(state, now, state.wanted.tank_c)
    command = pump.shifted(Command(tank_offset_k=tank_k), _shift_k(pump, state, time))
    if any(wanted.zones_c):
        command = _with_zones(pump, state, command)
    because: Because = "tank" if tank_k else wanted.because
    is_set, is_due = pump.lever(Effect.SETS) is not None, bool(now.duty or tank_k or time < state.written.free_until)
    if frees and is_due and is_set and (now.duty or not now.reads_duty):
        return Command(), "defrost" if now.duty == "defrost" else "hot_water"
    most_w = _freed_w(pump, state, now, is_due, time) if frees else _cycled_w(pump, state, pump.min_power_w, time)
    return command if math.isinf(most_w) or (pump.blocks and most_w) else pump.bounded(command, most_w), because


def _with_zones(pump: Pump, state: State, command: Command) -> Command:
    """A set point stays until it is off by most of a step. Where zones are the only lever, their mean is the shift."""
    wanted_c, before_c = state.wanted.zones_c, state.decision.command.zones_c or (None,) * len(state.wanted.zones_c)
    zones_c = tuple(
        one and (last if last and abs(one - last) < _FINEST_K * 3 / 4 else _FINEST_K * round(one / _FINEST_K))
        for one, last in zip(wanted_c, before_c, strict=True)
    )
    if (lever := pump.lever(Effect.SHIFTS)) and lever.name == "zones":
        moved_k = [one - own_c for one, own_c in zip(zones_c, state.snapshot.dials_c, strict=True) if one]
        command = pump.shifted(command, round(FLOW_K_PER_ROOM_K * sum(moved_k) / len(moved_k), 2))
    return replace(command, zones_c=zones_c)


def _freed_w(pump: Pump, state: State, now: Snapshot, is_due: bool, time: float) -> float:
    """The optimiser's bound, as far as hot water allows it."""
    habits, tank, least_w = state.habits, state.habits.tank, max(pump.min_power_w, MARGIN_W)
    most_w, is_unseen = _cycled_w(pump, state, least_w, time), tank.in_use and now.tank_c is None
    if pump.lever(Effect.SETS):  # With some power it can raise its flag, and is then released.
        trickles = is_unseen and now.reads_duty and not pump.min_power_w
        return max(most_w, least_w if is_due else _TRICKLE_SHARE * pump.rated_w * trickles)
    is_its_own = now.duty == "hot_water" and not state.decision.command.tank_offset_k
    if is_due and (pump.blocks or is_its_own or _is_disinfected(state, now)):
        return math.inf  # A charge of the pump's own may need the heater, as against legionella.
    if is_due and now.reads_duty and not now.duty and pump.min_power_w:
        return max(most_w, least_w)
    if is_due or (is_unseen and not pump.blocks and pump.lever(Effect.SHIFTS)):
        most_w = max(most_w, habits.compressor_w)
    return most_w + (tank.charge_w if tank.is_beside and most_w >= habits.compressor_w else 0)


def _is_disinfected(state: State, now: Snapshot) -> bool:
    return now.tank_c is not None and now.tank_c > max(state.habits.tank.highest_c, state.habits.tank.full_c) + 1


def _shift_k(pump: Pump, state: State, time: float) -> float:
    """It stays until it is off by most of a step, and its budget allows a write."""
    lever, wanted_k, written_k = pump.lever(Effect.SHIFTS), state.wanted.shift_k, pump.shift_in(state.decision.command)
    if lever is None:
        return 0.0
    step_k = lever.step * math.ceil(_FINEST_K / lever.step)
    if abs(wanted_k - written_k) < step_k * 3 / 4 or 0 <= time - state.written.shifted_at < lever.every_s:
        return written_k
    return round(step_k * round(wanted_k / step_k), 2)


def _cycled_w(pump: Pump, state: State, least_w: float, time: float) -> float:
    """Below its least power the pump runs in turns. The tracker sees the room lag, and so evens those out."""
    most_w, is_stopped = state.wanted.most_w, state.decision.command.most_w < least_w
    if least_w == 0 or math.isinf(most_w):
        return most_w
    stops = most_w < least_w * (1 + is_stopped) / 3
    if 0 <= time - state.written.switched_at < (pump.min_rest_s if is_stopped else pump.min_run_s):
        stops = is_stopped
    return 0.0 if stops else max(most_w, least_w)


def filling_k(state: State, now: Snapshot, to_c: float) -> float | None:
    """The tank's offset: enough to start a charge from here, and to go on to that temperature."""
    tank, before_k = state.habits.tank, state.decision.command.tank_offset_k
    if now.tank_c is None or not now.can_charge:
        return None
    if before_k:  # Once begun it fills the tank, since each start costs.
        goes_on = now.tank_c < tank.highest_c and (now.duty == "hot_water" or now.tank_c < to_c)
        return before_k if goes_on and not now.backup_w else None
    if not now.tank_c <= to_c - WORTH_CHARGING_K:
        return None
    return float(math.ceil(max(now.tank_c - tank.starts_c + 1, tank.highest_c - tank.full_c)))


def after_command(settings: Settings, state: State, now: Snapshot, command: Command, time: float) -> Written:
    pump, tank, written, before = settings.pump, state.habits.tank, state.written, state.decision.command
    if pump.shift_in(command) != pump.shift_in(before):
        written = replace(written, shifted_at=time)
    least_w = max(pump.min_power_w, MARGIN_W)
    if (command.most_w < least_w) != (before.most_w < least_w):
        was_longest = command.most_w > 0 and time - written.switched_at >= pump.longest_block_s
        written = replace(written, switched_at=time, must_run_until=time + pump.min_run_s if was_longest else -math.inf)
    # A pump that has some power can say that a charge is due, if it has a flag.
    is_held = command.most_w < (least_w if now.reads_duty else min(tank.charge_w, state.habits.compressor_w))
    held_since = min(written.held_since, time) if is_held else math.inf
    return written if held_since == written.held_since else replace(written, held_since=held_since)


def with_hot_water_due(settings: Settings, state: State, now: Snapshot, time: float) -> Written:
    """With no flag to show it, the pump is left free for a whole charge."""
    tank, written, pump = state.habits.tank, state.written, settings.pump
    if now.duty == "hot_water" and _is_disinfected(state, now):  # So long a charge takes turns with the rooms.
        return replace(written, free_until=time + HOUR_S)
    is_overdue = time - written.held_since >= settings.hot_water.longest_wait_s
    if tank.in_use and (is_overdue if now.tank_c is None else now.tank_c <= tank.starts_c + _ABOUT_DUE_K):
        free_s = max(pump.min_rest_s, settings.options.step_s) if now.tank_c is None else 1
        return replace(written, free_until=time + (free_s if now.reads_duty else tank.charge_s))
    return written
