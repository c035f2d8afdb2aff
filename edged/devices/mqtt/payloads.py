"""Values in MQTT messages, in the forms that Zigbee2MQTT, Tasmota, ESPHome and heat pumps' gateways use."""

import math
import re
from datetime import datetime
from typing import Any

from edged.base import InputError, conversion, known_unit
from edged.devices.points import Reading
from edged.files import parse_json

FLAGS = ("hot_water", "defrost", "dimming", "cooling")
_MAX_BYTES = 65536
_SWITCHES = {"on": 1.0, "true": 1.0, "yes": 1.0, "off": 0.0, "false": 0.0, "no": 0.0}
_DUTIES = {
    "hot_water": re.compile(r"\b(dhw|hwc|hot ?water|warmwasser|ww|legionella|disinfection)\b"),
    "defrost": re.compile(r"\b(defrost\w*|de ?icing|abtau\w*)\b"),
}
_OTHER_MODES = re.compile(r"\b(heat\w*|heiz\w*|cool\w*|kühl\w*|pool|room|space|idle|stop\w*|standby|none|aus|alarm)\b")
_MODE_NUMBERS = {"hpactivity": {"cooling": 2, "hot_water": 3, "defrost": 6}}  # EMS-ESP's.
_BROKEN_SENSOR = re.compile(r'[;"](cutoff|circuit)("|;|$)')  # ebusd's words, beside a number that means nothing.
_NUMBER = re.compile(r"([-+]?\d+,\d{1,2}(?!\d)|[-+]?[\d.]+(?:e[-+]?\d+)?) ?(\D.{0,9})?")


def document_in(payload: bytes) -> Any:
    """JSON, a list of the fields between semicolons, or else the text."""
    if len(payload) > _MAX_BYTES:
        raise InputError(f"the message is larger than {_MAX_BYTES} bytes")
    text = payload.decode(errors="replace").strip()
    return parse_json(text) if text[:1] in ("{", "[") else text.split(";") if ";" in text else text


def _at(value: Any, path: str) -> Any:
    """A key may hold dots itself, so the longest that fits is taken. Raises LookupError."""
    if isinstance(value, dict):
        keys = [key for key in value if path == key or path.startswith(f"{key}.")]
        key = max(keys, key=len, default=path)
        if key not in value and key.isdecimal():  # As with ebusd, whose fields have names only in JSON.
            inner = list(value.values())[int(key[:6])]
            return inner["value"] if isinstance(inner, dict) and "value" in inner else inner
        inner = value[key]
    else:
        key = path.partition(".")[0]
        if not re.fullmatch(r"-?[0-9]{1,6}", key):
            raise LookupError
        inner = (value if isinstance(value, list) else [value])[int(key)]
    return inner if key == path else _at(inner, path[len(key) + 1 :])


def _fields(document: Any, field: str | None) -> list[Any]:
    if field is None:
        if isinstance(document, dict):
            raise InputError("the message is JSON; set field to the name of the value")
        if isinstance(document, list) and all(isinstance(part, str) for part in document):
            if len(document) != 2 or document[1] not in ("ok", "cutoff", "circuit"):
                raise InputError(f"the message has {len(document)} values; set field to the position of one, from 0")
            return document[:1]
        return [document]
    for paths in ([field], [part.strip() for part in field.split("+")]):
        try:
            return [_at(document, path) for path in paths]
        except LookupError:
            continue
    keys = ", ".join(map(repr, list(document)[:12]))[:200] if isinstance(document, dict) else "none"
    raise InputError(f"the message has no field {field!r}; its fields are: {keys}")


def _number(signal: str, point: Reading, value: Any) -> float | None:
    found = _NUMBER.fullmatch(str(value).strip('" ').lower()[:60])
    if not found or (found[2] and not known_unit(signal, found[2])):
        return None
    try:
        number = float(found[1].replace(",", "."))
    except ValueError:
        return None
    scale, offset = conversion(signal, found[2] or point.unit)
    return (
        number * scale * point.scale + offset if math.isfinite(number * scale) and number not in point.invalid else None
    )


def _flag(signal: str, point: Reading, value: Any) -> float | None:
    text, number = str(value).strip('" ').lower(), _number(signal, point, value)
    if value is None or text in ("", "-", "unknown", "unavailable", *(f"{one:g}" for one in point.invalid)):
        return None
    if point.equals is not None:  # Then any other word means no.
        return float(any(text == str(one).lower() or number == one for one in point.equals))
    if signal == "dimming":
        return float(number != 0) if number is not None else (_SWITCHES | {"closed": 1.0, "open": 0.0}).get(text)
    if signal == "cooling" and number is None:
        is_other = _OTHER_MODES.search(text[:100]) or any(duty.search(text[:100]) for duty in _DUTIES.values())
        return 1.0 if re.match(r"cool|kühl|koel", text) else _SWITCHES.get(text, 0.0 if is_other else None)
    if number is not None:
        meant = _MODE_NUMBERS.get((point.field or str(point.topic)).replace("/", ".").rpartition(".")[2])
        return float(number == meant[signal] if meant else number != 0)
    words = re.sub(r"[_-]", " ", text[:100])
    if _DUTIES[signal].search(words):
        return 1.0
    is_other = _OTHER_MODES.search(words) or any(duty.search(words) for duty in _DUTIES.values())
    return _SWITCHES.get(text, 0.0 if is_other else None)


def value_in(payload: bytes, signal: str, point: Reading) -> float | None:
    """In edged's unit. None is "unavailable". Raises InputError if the message does not speak of this value at all."""
    document = document_in(payload)
    parts = _fields(document, point.field)
    if signal.endswith(("_w", "_kwh")):  # One for each phase.
        parts = [one for part in parts for one in (part if isinstance(part, list) and part else [part])]
    elif len(parts) > 1:
        raise InputError("only powers and energies can be added up")
    return (
        None
        if signal.endswith("_c") and _is_broken(document, point.field, payload)
        else converted(signal, point, parts)
    )


def text_in(payload: bytes, field: str | None) -> str:
    """As a command would spell it."""
    return str(_fields(document_in(payload), field)[0]).strip('" ').lower()


def converted(signal: str, point: Reading, parts: list[Any]) -> float | None:
    """The sum of these values, as a device gives them."""
    values = [(_flag if signal in FLAGS else _number)(signal, point, part) for part in parts]
    if None in values:
        return None
    total = sum(filter(None, values), 0.0)
    return total if not point.invert else float(not total) if signal in FLAGS else -total


def _is_broken(document: Any, field: str | None, payload: bytes) -> bool:
    if isinstance(document, list) and (field or "0").isdecimal():
        return document[int(field or 0) + 1 :][:1] in (["cutoff"], ["circuit"])
    return bool(_BROKEN_SENSOR.search(payload.decode(errors="replace")))


def time_in(payload: bytes, field: str | None) -> float | None:
    """When the device says that it took the reading. Without a field, that is Zigbee2MQTT's `last_seen`, if any."""
    if not field and b"last_seen" not in payload:
        return None
    try:
        stamp = _at(document_in(payload), field or "last_seen")
        if re.fullmatch(r"[0-9.]{9,20}", str(stamp)):
            return float(stamp) / (1000 if float(stamp) > 1e11 else 1)
        moment = datetime.fromisoformat(str(stamp))
        if moment.tzinfo:
            return moment.timestamp()
    except (LookupError, ValueError, OverflowError):
        pass
    if field:
        raise InputError(f"the message has no time in {field!r}; it must name its zone, or count from 1970")
    return None
