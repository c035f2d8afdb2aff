"""The base of everything that users write in a configuration or a profile."""

import re
from typing import Any

from pydantic import BaseModel, ConfigDict, model_validator

_DEGREES = re.compile(r"([-+]?\d{1,3}(?:[.,]\d{1,9})?)\s*(?:°|º|deg)?\s*([cf])", re.IGNORECASE)


def to_celsius(fahrenheit: float) -> float:
    return round((fahrenheit - 32) / 1.8, 2)


def from_celsius(celsius: float, unit: str) -> float:
    return 1.8 * celsius + 32 if unit == "°F" else celsius


def _in_celsius(key: str, value: Any) -> Any:
    if isinstance(value, str) and (found := _DEGREES.fullmatch(value.strip())):
        number = float(found[1].replace(",", "."))
        return to_celsius(number) if found[2] in "fF" else number
    try:
        return to_celsius(float(str(value))) if key.endswith("_f") else value
    except ValueError:
        raise ValueError(f"{key}: give a number of °F") from None


class Section(BaseModel):
    """A part of a file that users write. An unknown key is an error, since it is most likely a typo."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def in_celsius(cls, given: Any) -> Any:
        """`low_f = 66` and `low_c = "66 °F"` both stand for `low_c = 18.89`."""
        if not isinstance(given, dict):
            return given
        keys = dict(given)
        for key in given:
            name = f"{str(key)[:-2]}_c"
            if str(key).endswith(("_c", "_f")) and name in cls.model_fields:
                if name != key and name in given:
                    raise ValueError(f"there is both {name} and {key}; remove one")
                keys[name] = _in_celsius(key, keys.pop(key))
        return keys
