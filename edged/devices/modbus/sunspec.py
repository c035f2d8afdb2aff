"""Find and read an inverter's AC power by SunSpec discovery."""

from edged.devices.modbus.link import DeviceError, NoAnswer, Refused, Unit
from edged.devices.modbus.registers import Register

_MARKER = [0x5375, 0x6E53]  # "SunS"
_BASES = (40000, 0, 50000)
_DER, _END = 701, 0xFFFF
_MOST_MODELS = 64
_INTEGER = Register(address=0, type="s16", invalid=(0x8000,))
_FLOAT = Register(address=0, type="f32")


class Inverter:
    def __init__(self, unit: Unit) -> None:
        self._unit = unit
        self._found: tuple[int, int] | None = None  # The model's id and address.

    async def power_w(self) -> float | None:
        model, at = self._found = self._found or await self._discover()
        first, count = (10, 107) if model == _DER else (14 if model < 110 else 22, 2)
        try:
            # The scale changes as the inverter runs, so it is read in the same request as the power.
            words = await self._unit.read("holding", at + first, count)
        except Refused:
            self._found = None  # New firmware may have moved the models.
            raise
        if 110 < model < _DER:
            return _FLOAT.decode(words)
        power, exponent = _INTEGER.decode(words[:1]), _INTEGER.decode(words[-1:])
        return None if power is None or exponent is None or abs(exponent) > 10 else power * 10**exponent

    async def _discover(self) -> tuple[int, int]:
        silence = None
        for base in _BASES:
            try:
                if await self._unit.read("holding", base, 2) == _MARKER:
                    return await self._inverter_model(base + 2)
            except Refused:
                continue
            except NoAnswer as error:
                silence = error
        raise silence or DeviceError("no SunSpec marker at 40000, 0 or 50000")

    async def _inverter_model(self, at: int) -> tuple[int, int]:
        for _ in range(_MOST_MODELS):
            model, length = await self._unit.read("holding", at, 2)
            if model in (101, 102, 103, 111, 112, 113, _DER):
                return model, at
            if model == _END:
                break
            at += 2 + length
        raise DeviceError("it speaks SunSpec, but has no inverter model (101 to 103, 111 to 113, 701)")
