"""Values to and from Modbus registers."""

import math
import struct
from typing import Literal

from pydantic import Field, field_validator

from edged.base import Section

_FORMATS = {"u16": ">H", "s16": ">h", "u32": ">I", "s32": ">i", "f32": ">f"}


class Register(Section):
    """The value is `scale` times the raw number. Addresses are zero-based."""

    table: Literal["holding", "input", "coil", "discrete"] = "holding"
    address: int = Field(ge=0, le=65535)
    type: Literal["u16", "s16", "u32", "s32", "f32"] = "s16"
    word_order: Literal["high_first", "low_first"] = "high_first"
    scale: float = 1.0
    invalid: tuple[float, ...] = ()  # Raw numbers that mean "no value", signed or not.

    @field_validator("scale")
    @classmethod
    def _not_zero(cls, scale: float) -> float:
        if scale == 0:
            raise ValueError("it cannot be 0; give the value of one raw count")
        return scale

    @property
    def count(self) -> int:
        return 1 if self.type.endswith("16") else 2

    def _ordered(self, words: list[int]) -> list[int]:
        return words[::-1] if self.word_order == "low_first" else words

    def decode(self, words: list[int]) -> float | None:
        data = struct.pack(f">{self.count}H", *self._ordered(words))
        (raw,) = struct.unpack(_FORMATS[self.type], data)
        if self.invalid:
            spellings = {raw} if self.type == "f32" else {int.from_bytes(data), int.from_bytes(data, signed=True)}
            raw = raw if spellings.isdisjoint(self.invalid) else math.nan
        return float(raw * self.scale) if math.isfinite(raw) else None

    def encode(self, value: float, round_down: bool = False) -> list[int]:
        """Out of the type's range, it gives the nearest value that fits. It never wraps around."""
        raw = value / self.scale
        if self.type == "f32":
            raw = min(max(raw, -3.4e38), 3.4e38)
        else:
            bits, signed = 16 * self.count, self.type[0] == "s"
            raw = min(max(raw, -(2 ** (bits - 1)) if signed else 0), 2 ** (bits - signed) - 1)
            raw = math.floor(raw + 1e-9) if round_down else round(raw)
        return self._ordered(list(struct.unpack(f">{self.count}H", struct.pack(_FORMATS[self.type], raw))))
