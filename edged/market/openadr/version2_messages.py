"""OpenADR 2.0b's messages, by openleadr, with text kept as text.

Left to itself, openleadr writes text into XML unescaped, and reads the id `007` as the number 7. It also loses the
unit of each signal after one that has none, as SIMPLE has.
"""

from collections.abc import Callable
from typing import Any
from xml.etree.ElementTree import Element, SubElement, tostring
from xml.sax.saxutils import escape

from defusedxml.ElementTree import fromstring
from openleadr.messaging import create_message, parse_message, validate_xml_schema

_MARK = "\ue000"  # No number starts with it.
_TEXTS = ("ID", "Name", "Description", "Comment", "Reason")  # How the names of those elements end.


def _each_text(value: Any, change: Callable[[str], str]) -> Any:
    if isinstance(value, dict):
        return {key: _each_text(one, change) for key, one in value.items()}
    if isinstance(value, list):
        return [_each_text(one, change) for one in value]
    return change(value) if isinstance(value, str) else value


def written(kind: str, fields: dict[str, Any]) -> str:
    return str(create_message(kind, **_each_text(fields, escape)))


def _name_its_unit(signal: Element) -> None:
    for item in signal.findall("*/{*}itemUnits/.."):
        signal.remove(item)
        measurement = SubElement(signal, "measurement")
        SubElement(measurement, "name").text = item.tag.rpartition("}")[2]
        SubElement(measurement, "unit").text = item.findtext("{*}itemUnits")
        SubElement(measurement, "scale").text = item.findtext("{*}siScaleCode")


def read(body: bytes) -> tuple[str, dict[str, Any]]:
    """Its kind and its fields."""
    root = fromstring(body, forbid_dtd=True)
    validate_xml_schema(body)
    for signal in root.findall(".//{*}eiEventSignal"):
        _name_its_unit(signal)
    for element in root.iter():
        if element.tag.endswith(_TEXTS) and (text := (element.text or "").strip()):
            element.text = _MARK + text
    kind, fields = parse_message(tostring(root))
    return kind, _each_text(fields, lambda text: text.removeprefix(_MARK))
