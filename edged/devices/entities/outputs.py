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
from edged.devices.mqtt.points import command_payload, usual_dial
from edged.devices.points import CommandPoint, Lever
from edged.devices.setting import Dial
from edged.home_assistant.link import Home, State

_ANSWERS_WITHIN_S = 60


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
    names = ("min_temp", "max_temp", "target_temp_step") if state.domain == "climate" else ("min", "max", "step")
    return tuple(_number(state.attributes.get(name)) for name in names)


class EntityPort:
    """A `climate` or a `number` that holds the owner's set point or offset."""

    def __init__(self, lever: Lever, point: CommandPoint, home: Home) -> None:
        assert point.entity
        self.name, self._lever, self._point, self._home = point.entity, lever, point, home
        home.watch(self.name)

    def _conversion(self, state: State) -> tuple[float, float]:
        unit = unit_of(state, None, self._home) or self._point.unit
        return conversion(self._lever, checked_unit(self._lever, state, unit))

    def read(self) -> Dial:
        with _as_device_error():
            state = self._home.state(self.name)
            scale, zero = self._conversion(state)
        is_climate, point = state.domain == "climate", self._point
        if is_climate and state.value not in ("heat", "auto", "heat_cool"):
            return replace(usual_dial(self._lever, point, math.nan), is_heating=False)
        if (present := _number(state.attributes.get("temperature") if is_climate else state.value)) is None:
            raise DeviceError(f"{self.name} has no single value to set; put it in the mode heat")
        dial, (least, most, step) = usual_dial(self._lever, point, round(present * scale + zero, 3)), _range(state)
        step = step or (1 if scale != 1 else 0)  # A thermostat in °F shows whole degrees.
        return replace(
            dial,
            least=dial.least if least is None or point.least is not None else round(least * scale + zero, 3),
            most=dial.most if most is None or point.most is not None else round(most * scale + zero, 3),
            step=step * scale * max(round(dial.step / (step * scale)), 1) if step else dial.step,
        )

    async def write(self, value: float) -> None:
        with _as_device_error():
            scale, zero = self._conversion(state := self._home.state(self.name))
            given = round((value - zero) / scale, 2)
            if state.domain == "climate":
                await self._home.call("climate.set_temperature", self.name, temperature=given)
            else:
                await self._home.call(f"{state.domain}.set_value", self.name, value=given)


class EntityOutput:
    """A `number`, a `switch` or a `select` that only edged sets."""

    def __init__(self, lever: Lever, point: CommandPoint, home: Home, monotonic: Callable[[], float]) -> None:
        assert point.entity
        self.name, self._lever, self._point, self._home, self._monotonic = point.entity, lever, point, home, monotonic
        self._budget = Budget(point)
        self.budgets, self.levers = {f"{lever} on {self.name}": self._budget}, {lever}
        self._unconfirmed: tuple[str, float] | None = None  # What was written, and when.
        home.watch(self.name)

    @property
    def is_unsettled(self) -> bool:
        return self._unconfirmed is not None

    @property
    def problem(self) -> str | None:
        try:
            self._wanted(self._home.state(self.name), Command())
        except InputError as error:
            return str(error)
        return None

    def _wanted(self, state: State, command: Command) -> str:
        """As the entity would show it."""
        if self._lever == "state":
            text, options = command_payload("state", self._point, command), state.attributes.get("options")
            known = options if "select" in state.domain else ["on", "off"]
            every = {str(one) if options else str(one).lower() for one in (self._point.values or {}).values()}
            if not isinstance(known, list) or not every <= set(map(str, known)):
                raise InputError(f"{self.name} takes {str(known)[:200]}; use those in commands.state.values")
            return text if options else text.lower()
        unit = checked_unit(self._lever, state, unit_of(state, None, self._home) or self._point.unit)
        asked, (least, most, step) = getattr(command, self._lever), _range(state)
        if (
            value := _number(self._point.release) if asked is None else asked / conversion(self._lever, unit)[0]
        ) is None:
            raise InputError(f"commands.{self._lever}.release: {self.name} takes a number")
        if step and asked is not None:
            value = (least or 0) + math.floor((value - (least or 0)) / step + 1e-6) * step
        return str(round(min(max(value, -math.inf if least is None else least), math.inf if most is None else most), 4))

    async def apply(self, command: Command, urgent: bool) -> None:
        now, releases, budget = self._monotonic(), getattr(command, self._lever) is None, self._budget
        with _as_device_error():
            wanted = self._wanted(state := self._home.state(self.name), command)
            shown = state.value if self._lever == "state" else str(round(_number(state.value) or 0.0, 4))
            sent, sent_at = self._unconfirmed or (shown, now)
            if shown == wanted == sent and (releases or not budget.keep_alive_due(now)):
                self._unconfirmed = None
                return
            if sent == wanted != shown and now - sent_at < _ANSWERS_WITHIN_S:
                return
            if budget.allows(now, urgent) or (releases and budget.may_release(now)):
                budget.wrote(now, urgent)
                self._unconfirmed = wanted, -math.inf if sent == wanted != shown and budget.spent(now) else now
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
