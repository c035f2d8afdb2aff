"""Day-ahead prices in an ENTSO-E A44 document."""

import re
from datetime import datetime
from typing import Any

from defusedxml import ElementTree

from edged.errors import InputError
from edged.feeds.series import Table, intervals

_MOST_POINTS = 200_000


def _text(element: Any, path: str) -> str:
    return str(element.findtext("/".join(f"{{*}}{part}" for part in path.split("/")), "")).strip()


def read_entsoe(text: str) -> Table:
    try:
        root = ElementTree.fromstring(re.sub(r"^\s*<\?xml[^>]*\?>", "", text))
    except (ElementTree.ParseError, ValueError) as error:
        raise InputError(f"it is not valid XML: {error}") from None
    if root.tag.endswith("Acknowledgement_MarketDocument"):
        raise InputError(f"ENTSO-E sent no prices: {_text(root, 'Reason/text')[:200]!r}")
    points: list[tuple[float, float, float]] = []
    for series in root.iterfind("{*}TimeSeries"):
        auction = _text(series, "classificationSequence_AttributeInstanceComponent.position") or "1"
        if auction == "1" and _text(series, "contract_MarketAgreement.type") in ("", "A01"):
            per_kwh = 1.0 if _text(series, "price_Measure_Unit.name").upper() == "KWH" else 1e-3
            for period in series.iterfind("{*}Period"):
                points += _period(period, per_kwh, _text(series, "curveType") != "A01", _MOST_POINTS - len(points))
    if not points:
        raise InputError("it is XML, but holds no day-ahead prices of ENTSO-E")
    return {"price_per_kwh": intervals(*zip(*points, strict=True))}


def _period(period: Any, per_kwh: float, holds: bool, most: int) -> list[tuple[float, float, float]]:
    """Curve type A03 leaves out repeats, so each price holds until the next one or the period's end."""
    start, end = (
        datetime.fromisoformat(_text(period, f"timeInterval/{edge}")).timestamp() for edge in ("start", "end")
    )
    resolution = re.fullmatch(r"PT([1-9]\d*)([MH])", _text(period, "resolution"))
    if not resolution:
        raise InputError(f"the resolution {_text(period, 'resolution')[:20]!r} is not in minutes or hours")
    step_s = int(resolution[1]) * (60 if resolution[2] == "M" else 3600)
    if (count := int((end - start) // step_s)) > most:
        raise InputError(f"it has more than {_MOST_POINTS:,} prices")
    given = {
        int(_text(point, "position")): float(_text(point, "price.amount")) for point in period.iterfind("{*}Point")
    }
    points, price = [], None
    for i in range(count):
        price = given.get(i + 1, price if holds else None)
        if price is not None:
            points.append((start + i * step_s, start + (i + 1) * step_s, price * per_kwh))
    return points
