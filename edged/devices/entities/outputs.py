"""Commands to entities. Home Assistant says that any call succeeded, so each is read back."""

import contextlib
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from edged.base import InputError, conversion
from edged.control.pump import Command
from edged.devices.budget import Budget
from edged.devices.entities.sensor import checked_unit, unit_of
from edged.devices.modbus.link import DeviceError
from edged.devices.moves import DEAD_BAND_K
from edged.devices.mqtt.points import command_payload, usual_dial
from edged.devices.points import CommandPoint, Lever
from edged.devices.setting import RESTORED_WITHIN_S, Dial
from edged.home_assistant.link import Home
from edged.home_assistant.messages import State

_ANSWERS_WITHIN_S = 60
_THERMOSTATS = ("climate", "water_heater")
_TARGETS = ("target_temp_low", "target_temp_high")
_UNFIT_MODES = {
    "heat_cool": "a lower set point can make it cool",
    "auto": "it chooses its temperature itself",
}


@contextlib.contextmanager
def _as_device_error() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise DeviceError(str(error)) from None


def _number(value: Any) -> float | None:
    with contextlib.suppress(TypeError, ValueError):
        return float(value) if math.isfinite(float(value)) else None
    return None


def _range(state: State) -> tuple[float | None, ...]:
    names = ("min_temp", "max_temp", "target_temp_step") if state.domain in _THERMOSTATS else ("min", "max", "step")
    return tuple(_number(state.attributes.get(name)) for name in names)


def is_a_curves_offset(least: float, most: float) -> bool:
    """Some integrations show the heating curve's offset as a thermostat whose range is around zero."""
    return least < 0 and most <= 1 - least


def _is_away(entity: str, home: Home) -> bool:
    with contextlib.suppress(InputError):
        return not home.state(entity)
    return True


class EntityPort:
    """A `climate`, a `water_heater` or a `number` that holds the owner's set point or offset."""

    def __init__(self, lever: Lever, point: CommandPoint, home: Home) -> None:
        assert point.entity
        self.name, self._lever, self._point, self._home = point.entity, lever, point, home
        self.was_away = True
        home.watch(self.name, self._on_change)

    def _on_change(self) -> None:
        self.was_away |= _is_away(self.name, self._home)

    def _conversion(self, state: State) -> tuple[float, float]:
        """Home Assistant converts a thermostat's value as a temperature, whatever it stands for."""
        signal = "setpoint_c" if state.domain in _THERMOSTATS else self._lever
        return conversion(signal, checked_unit(signal, state, unit_of(state, None, self._home) or self._point.unit))

    def _refuse_the_wrong_kind(self, state: State, least: float, most: float) -> None:
        if state.domain == "climate" and (self._lever == "offset_k") != is_a_curves_offset(least, most):
            what, lever = ("a room's", "setpoint_c") if self._lever == "offset_k" else ("a curve's", "offset_k")
            raise DeviceError(
                f"{self.name} goes from {least:g} to {most:g}, as {what} does; use it as commands.{lever}"
            )

    def _targets(self, state: State) -> tuple[float, float] | None:
        """For heating and for cooling, in a mode that has both."""
        low, high = (_number(state.attributes.get(name)) for name in _TARGETS)
        return (low, high) if state.value == "heat_cool" and low is not None and high is not None else None

    def read(self) -> Dial:
        with _as_device_error():
            state = self._home.state(self.name)
            scale, zero = self._conversion(state)
        is_climate, point, (least, most, step) = state.domain == "climate", self._point, _range(state)
        least, most = (None if one is None else round(one * scale + zero, 3) for one in (least, most))
        if least is not None and most is not None:
            self._refuse_the_wrong_kind(state, least, most)
        cools, targets = self._lever == "cool_setpoint_c", self._targets(state)
        mode = "cool" if cools else "heat"
        if state.value == "off" or (is_climate and state.value not in (mode, *_UNFIT_MODES)):
            return replace(usual_dial(self._lever, point, math.nan), is_heating=False)
        value = state.attributes.get("temperature") if state.domain in _THERMOSTATS else state.value
        if (present := targets[cools] if targets else _number(value)) is None:
            raise DeviceError(f"{self.name} has no single value to set; put it in the mode {mode}")
        dial, why = usual_dial(self._lever, point, round(present * scale + zero, 3)), None
        if targets:  # Each stays clear of the other.
            other_c = targets[not cools] * scale + zero
            least = min(other_c + DEAD_BAND_K, dial.present) if cools else least
            most = most if cools else max(other_c - DEAD_BAND_K, dial.present)
        elif is_climate:
            why = _UNFIT_MODES.get(state.value)
            why = why or ("it is cooling" if state.attributes.get("hvac_action") == "cooling" and not cools else None)
        # In °F the step may be the device's own, in °C, and whole degrees are shown.
        rounds_by, step = ((max(step or 1, 1) + scale) / 2, math.ceil(step or 1)) if scale != 1 else (0, step)
        return replace(
            dial,
            least=dial.least if least is None or point.least is not None else least,
            most=dial.most if most is None or point.most is not None else most,
            step=step * scale * max(round(dial.step / (step * scale)), 1) if step else dial.step,
            rounds_by=rounds_by,
            unfit=why and f"{self.name} is in the mode {state.value}, and {why}; put it in the mode {mode}",
        )

    async def write(self, value: float) -> None:
        with _as_device_error():
            scale, zero = self._conversion(state := self._home.state(self.name))
            given = round((value - zero) / scale, 2)
            if targets := self._targets(state):
                both = dict(zip(_TARGETS, targets, strict=True)) | {_TARGETS[self._lever == "cool_setpoint_c"]: given}
                await self._home.call("climate.set_temperature", self.name, False, **both)
            elif state.domain in _THERMOSTATS:
                await self._home.call(f"{state.domain}.set_temperature", self.name, temperature=given)
            else:
                await self._home.call(f"{state.domain}.set_value", self.name, value=given)


class EntityOutput:
    """A `number`, a `switch` or a `select` that only edged sets."""

    def __init__(self, lever: Lever, point: CommandPoint, home: Home, monotonic: Callable[[], float]) -> None:
        assert point.entity
        self.name, self._lever, self._point, self._home, self._monotonic = point.entity, lever, point, home, monotonic
        self._budget = Budget(point, lever)
        self.budgets, self.levers = {f"{lever} on {self.name}": self._budget}, {lever}
        self._unconfirmed: tuple[str, float] | None = None  # What was written, and when.
        self._written: set[str] = set()
        self._was_away, self._away_at, self._is_coarse = True, -math.inf, False
        home.watch(self.name, self._on_change)

    def _on_change(self) -> None:
        self._was_away |= _is_away(self.name, self._home)

    @property
    def lowest_w(self) -> float:
        """A number refuses what is below its minimum."""
        with contextlib.suppress(InputError):
            state = self._home.state(self.name)
            if self._lever in ("cap_w", "power_w") and not self._point.is_a_choice:
                return (_range(state)[0] or 0) * self._scale(state) / self._point.share
        return 0.0

    def _scale(self, state: State) -> float:
        unit = checked_unit(self._lever, state, unit_of(state, None, self._home) or self._point.unit)
        return conversion(self._lever, unit)[0]

    def _steps(self, state: State) -> list[float]:
        """What its step may be in the unit shown, the finest first. Home Assistant leaves it in the device's unit."""
        (least, most, step), scale = _range(state), self._scale(state)
        if not step or not self._lever.endswith("_w"):
            return [step] if step else []
        span_w = scale * ((math.inf if most is None else most) - (least or 0))
        return [step_w / scale for step_w in (step, 1000 * step) if 1 <= step_w < span_w] or [step]

    @property
    def problem(self) -> str | None:
        try:
            self._wanted(self._home.state(self.name), Command())
        except InputError as error:
            return str(error)
        return None

    def _wanted(self, state: State, command: Command) -> str:
        """As the entity would show it."""
        if self._point.is_a_choice:
            text, options = command_payload(self._lever, self._point, command), state.attributes.get("options")
            choices = self._point.values.values() if self._point.values else (self._point.active, self._point.release)
            known = options if "select" in state.domain else ["on", "off"]
            every = {str(one) if options else str(one).lower() for one in choices}
            if not isinstance(known, list) or not every <= set(map(str, known)):
                raise InputError(
                    f"{self.name} takes {str(known)[:200]}; use those in commands.{self._lever}"
                    + ".values" * (self._lever == "state")
                )
            return text if options else text.lower()
        asked, (least, most, _), scale = getattr(command, self._lever), _range(state), self._scale(state)
        step = (self._steps(state) or [0])[-self._is_coarse]
        if (value := _number(self._point.release) if asked is None else self._point.asked(asked) / scale) is None:
            raise InputError(f"commands.{self._lever}.release: {self.name} takes a number")
        if step and asked is not None:
            value = (least or 0) + math.floor((value - (least or 0)) / step + 1e-6) * step
        return str(round(min(max(value, -math.inf if least is None else least), math.inf if most is None else most), 4))

    def _shown(self, state: State) -> str:
        return state.value if self._point.is_a_choice else str(round(_number(state.value) or 0.0, 4))

    def _has_rounded(self, state: State, sent: str) -> bool:
        """Whether the device has moved that value onto the coarser of its possible steps."""
        if self._point.is_a_choice or len(steps := self._steps(state)) < 2:
            return False
        shown = float(self._shown(state))
        return 0 < abs(shown - float(sent)) < steps[-1] and round(shown / steps[-1], 3).is_integer()

    async def keep_released(self) -> None:
        """Home Assistant restores old states as it starts. A number that somebody else sets later is left alone."""
        if _is_away(self.name, self._home) and not self._unconfirmed:
            return
        if self._was_away:
            self._was_away, self._away_at = False, self._monotonic()
        may_be_restored = self._lever == "state" or self._monotonic() - self._away_at <= RESTORED_WITHIN_S
        if self._unconfirmed or may_be_restored or self._shown(self._home.state(self.name)) in self._written:
            await self.apply(Command(), urgent=True)

    async def apply(self, command: Command, urgent: bool) -> None:
        now, releases, budget = self._monotonic(), getattr(command, self._lever) is None, self._budget
        with _as_device_error():
            shown = self._shown(state := self._home.state(self.name))
            sent, sent_at = self._unconfirmed or (shown, now)
            self._is_coarse |= now > sent_at and self._has_rounded(state, sent)
            wanted = self._wanted(state, command)
            if shown == wanted == sent and (releases or not budget.keep_alive_due(now)):
                self._unconfirmed = None
                return
            if sent == wanted != shown and now - sent_at < _ANSWERS_WITHIN_S:
                return
            if budget.allows(now, urgent) or (releases and budget.may_release(now)):
                budget.wrote(now, urgent)
                self._unconfirmed = wanted, -math.inf if sent == wanted != shown and budget.spent(now) else now
                self._written |= set() if releases else {wanted}
                await self._write(state.domain, wanted)
        if sent == wanted != shown:
            raise DeviceError(f"{self.name} stays at {shown[:40]}, though it was set to {wanted}")

    async def _write(self, domain: str, wanted: str) -> None:
        if "select" in domain:
            await self._home.call(f"{domain}.select_option", self.name, option=wanted)
        elif "number" in domain:
            await self._home.call(f"{domain}.set_value", self.name, value=float(wanted))
        else:
            await self._home.call(f"{domain}.turn_{wanted}", self.name)
