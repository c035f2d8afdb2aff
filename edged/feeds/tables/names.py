"""What a column's or an entity's name says: what kind of thing it measures, and of what."""

import re
from dataclasses import dataclass
from typing import Literal

from edged.base import known_unit
from edged.feeds.tables.columns import LONGEST_NAME, Quantity, words

Kind = Literal["price", "sun", "temperature", "power", "energy", "other", "unsaid"]

# The first that fits decides. A unit in the name comes before these.
_KINDS: tuple[tuple[Kind, str], ...] = (
    ("other", r"\b(set ?point|target|soll\w*|humidity|battery|gain|s?cop|baseline|cap|limit|dew|factor|level)\b"),
    ("price", r"price|preis|prijs|prix|tariff|\bunit .*cost|day ahead|\bspot\b|per [km]wh"),
    ("sun", r"irradia|radiation|strahlung|\bghi\b|\bk?w m2\b|^(solar|sun)$"),
    ("temperature", r"temp"),
    ("other", r"\b(percent|hz|freq\w*|rpm|speed|co2|volt\w*|amp\w*|pressure|illuminance|lux|motion|occupancy)\b"),
    ("other", r"\b(hours?|starts|count|runtime|duration|rssi|linkquality|cost|reactive|apparent|current( [al]\d?)?$)"),
    ("energy", r"\b[km]?wh\b"),
    ("power", r"power|leistung|vermogen|\b(k?w|watts?)$"),
    ("energy", r"\b(energy|energie|counter|zähler\w*|(consumption|verbrauch) (total|today|daily))\b"),
)
_UNIT_OF: dict[Kind, str] = {"temperature": "_c", "sun": "_w_m2", "power": "_w", "energy": "_kwh"}
_PUMP = (
    r"heat ?pump|\b(hp|wp|ashp|gshp)\b|w(ä|ae|a)rmepumpe|warmtepomp|compressor|verdichter|outdoor unit|"
    r"daikin|altherma|aquarea|ecodan|nibe|vaillant|viessmann|stiebel|luxtronik"
)
_WATER = (
    r"\b(tank|dhw|water|boiler|buffer|cylinder|supply|flow|return|inlet|outlet|pipe|coil|floor temp\w*)\b|lauf|wasser"
)
_HEAT = r"\b(output|produc\w+|thermal|therm|delivered|generated|yield|capacity)\b|heizleistung|wärmeleistung|wärmemenge"
_APPLIANCES = (
    r"wash|dryer|fridge|freezer|oven|\b(tv|ev|car|load|house\w*|home|site|mains|lights?|fan)\b|wallbox|charger"
)
_POWERS: tuple[Kind, ...] = ("power", "energy", "unsaid")

# A quantity, the kinds that it may be, its words, and how sure they are. The first that fits decides.
_SUBJECTS: tuple[tuple[Quantity, tuple[Kind, ...], str, int], ...] = (
    ("export_per_kwh", ("price",), r"\b(export|feed ?in|sell\w*|prod\w*|einspeis\w*|teruglever\w*)\b", 2),
    ("price_per_kwh", ("price",), r"intraday", 1),
    ("price_per_kwh", ("price",), "", 2),
    ("solar_w_m2", ("sun",), r"direct|diffuse|\bd[nh]i\b|clear ?sky", 1),
    ("solar_w_m2", ("sun",), "", 2),
    ("pv_w", _POWERS, r"\bpv\b|inverter|solar (power|prod|energy)|photovolt", 2),
    ("hot_water", ("unsaid",), r"(hot ?water|dhw)( (active|on|running))?$", 2),
    ("probe", ("unsaid",), r"^probe$", 2),
    ("tank_c", ("temperature",), r"^tank c$", 2),
    ("defrost", ("unsaid",), r"defrost", 2),
    ("backup_w", _POWERS, r"\b(backup|immersion|heizstab|aux\w* heat\w*)\b", 2),
    ("grid_w", _POWERS, r"\bgrid\b", 2),
    (
        "outdoor_c",
        ("temperature", "unsaid"),
        r"outdoor(?! unit$)|outside|ambient|exterior|au(ss|ß)en|buiten|\bt ?out\b",
        2,
    ),
    ("outdoor_c", ("temperature",), r"^(temperature 2m\b|air temp$|temp air$)", 1),
    ("room_c", ("temperature", "unsaid"), r"room|indoor|inside|interior|raum|innen|zimmer|binnen|^climate\b", 2),
    ("heat_pump_w", ("power", "energy"), _PUMP, 2),
    ("heat_pump_w", ("unsaid",), rf"({_PUMP})( \w+)* (consumption|input|verbrauch|electric\w*)$|({_PUMP})$", 2),
    ("heat_pump_w", ("power",), r"power|leistung", 0),
)


@dataclass(frozen=True)
class Meaning:
    quantity: Quantity | None = None
    kind: Kind = "unsaid"
    sureness: int = 0
    objection: str | None = None  # Why it is not that quantity, though it sounds like it.


def unit_in(quantity: str, label: str) -> str | None:
    """The unit of this quantity, or of its ending, that a name gives."""
    for bracketed in reversed(re.findall(r"[(\[]([^()\[\]]+)[)\]]", label[:LONGEST_NAME])):
        if found := next((part for part in bracketed.split(",") if known_unit(quantity, part)), None):
            return str(found)
    tail = re.sub(r"( \d)+$", "", words(label)).split()
    for spelt in ("_".join(tail[-3:]), "_".join(tail[-2:]), *tail[-1:]):
        if (unit := known_unit(quantity, spelt)) and (unit.startswith("ct") or spelt.count("_") < 2):
            return spelt
    return None


def _kind(label: str, plain: str) -> Kind:
    by_words: Kind = next((kind for kind, pattern in _KINDS if re.search(pattern, plain)), "unsaid")
    if by_words in ("other", "price", "sun"):
        return by_words
    return next((kind for kind, ending in _UNIT_OF.items() if unit_in(ending, label)), by_words)


def _objection(quantity: Quantity, plain: str, sureness: int) -> str | None:
    if quantity in ("room_c", "outdoor_c") and re.search(_WATER, plain):
        return "it is of water or of the heat pump's insides, and not a room's or the weather's"
    if quantity != "heat_pump_w":
        return None
    if re.search(_HEAT, plain):
        return "it is heat, and not electric power"
    if re.search(r"\b(dhw|hot ?water|cool\w*)\b", plain):
        return "it is only a part of the electric power"
    return "it seems to be something else's" if not sureness and re.search(_APPLIANCES, plain) else None


def meaning_of(label: str) -> Meaning:
    plain = words(label).replace("octopus energy", "octopus")
    kind = _kind(label, plain)
    bare = plain if kind not in ("unsaid", "other") else re.sub(r"^(binary )?sensor ", "", plain)
    for quantity, kinds, pattern, sureness in _SUBJECTS:
        if kind in kinds and re.search(pattern, bare):
            return Meaning(quantity, kind, sureness, _objection(quantity, plain, sureness))
    if kind == "other" and re.search(_PUMP, plain):
        return Meaning("heat_pump_w", kind, 0, "it is not electric power")
    return Meaning(None, kind)
