"""The only things that change a command after the optimiser. None of them needs the model."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from edged.base import HOUR_S
from edged.control.commanding import filling_k
from edged.control.mpc import Because
from edged.control.outlook import FLOOR_MARGIN_K, Snapshot
from edged.control.pump import Command, Effect, pushed_w
from edged.control.settings import Settings
from edged.control.state import State

_OWN_CONTROL_TRIES_S = HOUR_S / 2  # A pump that takes a power may have no control of its own that would warm the room.


@dataclass(frozen=True, eq=False)
class Moment:
    settings: Settings
    state: State
    now: Snapshot
    time: float
    room_c: float  # As read, or else as estimated; of zones, the coldest. NaN if it is not known.
    low_c: float
    promised_w: float  # The most power right now.
    grid_w: float
    writes_spent: bool
    least_w: float = 0.0  # Of import, by a promise.

    @property
    def rise_k(self) -> float:
        """Of the room, lately."""
        return self.state.rooms_c[-1] - self.state.rooms_c[0] if self.state.rooms_c else 0.0


Verdict = tuple[Command, Because] | None


def _bounded(moment: Moment, command: Command, limit_w: float, is_promise: bool) -> Command:
    pump, state, now, habits = moment.settings.pump, moment.state, moment.now, moment.state.habits
    whole_w = max(pump.whole_w, state.peak[0])  # That shows a heater which nobody has told of.
    if pump.blocks:
        # A promise is made sure of. Under any other limit it runs while it fits, but is not pushed.
        is_sure = is_promise or now.drawn_w is None
        if limit_w < max(pump.rated_w, state.peak[0]) if is_sure else limit_w <= max(state.peak[0], pump.min_power_w):
            return pump.bounded(command, 0)
        return command if limit_w >= pump.rated_w else pump.shifted(command, min(pump.shift_in(command), 0))
    if pump.lowest_cap_w is None:
        lever = pump.lever(Effect.SHIFTS)
        return pump.shifted(command, lever.least) if lever and state.peak[0] > limit_w else command
    if limit_w >= whole_w and (pump.backup_w is not None or pump.lever(Effect.SETS)):
        return command
    if pump.lever(Effect.SETS) and command.power_w is None:  # It cannot be limited and left alone at once.
        outdoor_c = state.outlook.outdoor_c[:1] if state.outlook else None
        holds_w = (
            pump.rated_w / 2
            if outdoor_c is None
            else state.estimator.model.holding_power_w(habits.usual_c, outdoor_c)[0]
        )
        rooms_w = (
            whole_w
            if moment.room_c < moment.low_c
            else holds_w
            if state.wanted.power_w is None
            else state.wanted.power_w
        )
        limit_w = min(
            limit_w, habits.compressor_w if now.duty or moment.time < state.written.free_until else float(rooms_w)
        )
    return pump.bounded(command, limit_w)


def _pushed(moment: Moment) -> Command:
    """The pump asks for all that it can, and a cap holds it to what is needed. The tank takes its share."""
    pump, habits, now = moment.settings.pump, moment.state.habits, moment.now
    lever, tank_k = pump.lever(Effect.SHIFTS), filling_k(moment.state, now, habits.tank.highest_c)
    power_w = max(float(pushed_w(pump, habits, moment.least_w, now.spare_pv_w)), moment.state.wanted.power_w or 0)
    command = pump.shifted(Command(tank_offset_k=tank_k), lever.most if lever else 0)
    return pump.bounded(command, habits.compressor_w if now.duty else power_w)


def _unheld(moment: Moment, command: Command) -> Command:
    """Without all that holds heat back. A push stays, since the owner may want more than the pump's own setting."""
    pump = moment.settings.pump
    return pump.shifted(Command(zones_c=command.zones_c), max(pump.shift_in(command), 0))


def grid_limit(moment: Moment, command: Command) -> Verdict:
    return (_bounded(moment, command, moment.grid_w, False), "grid_limit") if math.isfinite(moment.grid_w) else None


def safety_floor(moment: Moment, command: Command) -> Verdict:
    """Heat takes time to arrive, so a fall counts as if it went on for as long again."""
    pump = moment.settings.pump
    if not moment.room_c + min(moment.rise_k, 0) < moment.settings.floor_c + FLOOR_MARGIN_K:
        return None
    if moment.now.hands_off or moment.now.room_c is None:
        return Command(), "cold_room"
    lever = pump.lever(Effect.SHIFTS)
    return pump.shifted(
        Command(power_w=pump.whole_w if pump.lever(Effect.SETS) else None), lever.most if lever else 0
    ), "cold_room"


def promised_cap(moment: Moment, command: Command) -> Verdict:
    """Or a promised least import."""
    if math.isinf(moment.promised_w):
        return (_pushed(moment), "more_promised") if moment.least_w else None
    return _bounded(
        moment, command, moment.promised_w, True
    ), "testing" if moment.state.obedience.trial_steps else "promise"


def hands_off(moment: Moment, _: Command) -> Verdict:
    """The owner's hand, stale readings, a floor near the dew point, or a failed solver."""
    if moment.now.hands_off or moment.state.snapshot.room_c is None or moment.state.wanted.fault:
        return Command(), moment.now.hands_off or "fallback"
    return None


def cold_room_or_tank(moment: Moment, command: Command) -> Verdict:
    state, now, settings = moment.state, moment.now, moment.settings
    if settings.options.promise == "exact":  # The paper's tracker alone minds the band.
        return None
    if (
        now.tank_c is not None
        and now.tank_c < settings.hot_water.lowest_c
        and not now.duty
        and command.most_w < state.habits.compressor_w
    ):
        return replace(command, power_w=None, cap_w=None, state=None), "hot_water"
    if not state.cold_s or (moment.rise_k > 0 and state.decision.because != "cold_room"):
        return None
    if settings.pump.lever(Effect.SETS) and state.cold_s > _OWN_CONTROL_TRIES_S and not now.duty:
        return Command(power_w=settings.pump.whole_w), "cold_room"
    return _unheld(moment, command), "cold_room"


def write_budget(moment: Moment, _: Command) -> Verdict:
    """Writes for a promise or a limit have been set aside."""
    return (Command(), "write_budget") if moment.writes_spent else None


# Each outranks those after it.
INTERLOCKS: tuple[Callable[[Moment, Command], Verdict], ...] = (
    grid_limit, safety_floor, promised_cap, hands_off, cold_room_or_tank, write_budget,
)  # fmt: skip
