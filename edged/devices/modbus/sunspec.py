"""Find a device's models by SunSpec discovery, and read an inverter's AC power."""

from edged.devices.modbus.link import DeviceError, NoAnswer, Refused, Unit
from edged.devices.modbus.registers import Register

_MARKER = [0x5375, 0x6E53]  # "SunS"
_BASES = (40000, 0, 50000)
_DER, _END = 701, 0xFFFF
_MOST_MODELS = 64
INTEGER = Register(address=0, type="s16", invalid=(0x8000,))
UNSIGNED = Register(address=0, type="u16", invalid=(0xFFFF,))
_FLOAT = Register(address=0, type="f32")


def scaled(kind: Register, word: int, scale: int) -> float | None:
    value, exponent = kind.decode([word]), INTEGER.decode([scale])
    return None if value is None or exponent is None or abs(exponent) > 10 else value * 10**exponent


class Models:
    def __init__(self, unit: Unit) -> None:
        self.unit = unit
        self._found: dict[tuple[int, ...], tuple[int, int, int] | None] = {}

    async def find(self, *wanted: int) -> tuple[int, int, int] | None:
        """The first of these that it has: its id, its address and its length."""
        if wanted not in self._found:
            self._found[wanted] = await self._walk(await self._first(), wanted)
        return self._found[wanted]

    async def read(self, address: int, count: int) -> list[int]:
        try:
            return await self.unit.read("holding", address, count)
        except Refused:
            self._found.clear()  # New firmware may have moved the models.
            raise

    async def _first(self) -> int:
        silence = None
        for base in _BASES:
            try:
                if await self.unit.read("holding", base, 2) == _MARKER:
                    return base + 2
            except Refused:
                continue
            except NoAnswer as error:
                silence = error
        raise silence or DeviceError("no SunSpec marker at 40000, 0 or 50000")

    async def _walk(self, at: int, wanted: tuple[int, ...]) -> tuple[int, int, int] | None:
        for _ in range(_MOST_MODELS):
            model, length = await self.unit.read("holding", at, 2)
            if model in wanted:
                return model, at, length
            if model == _END:
                break
            at += 2 + length
        return None


class Inverter:
    def __init__(self, unit: Unit) -> None:
        self._models = Models(unit)

    async def power_w(self) -> float | None:
        if not (found := await self._models.find(101, 102, 103, 111, 112, 113, _DER)):
            self._models = Models(self._models.unit)
            raise DeviceError("it speaks SunSpec, but has no inverter model (101 to 103, 111 to 113, 701)")
        model, at, _ = found
        first, count = (10, 107) if model == _DER else (14 if model < 110 else 22, 2)
        # The scale changes as the inverter runs, so it is read in the same request as the power.
        words = await self._models.read(at + first, count)
        return _FLOAT.decode(words) if 110 < model < _DER else scaled(INTEGER, words[0], words[-1])
