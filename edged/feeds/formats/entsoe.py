"""Day-ahead prices in an ENTSO-E A44 document."""

import re
from datetime import UTC, datetime
from itertools import pairwise
from typing import Any

from defusedxml import ElementTree

from edged.base import InputError
from edged.feeds.config import Prices
from edged.feeds.series import Table, intervals
from edged.feeds.source import Occasion, Request, Source
from edged.feeds.tables import cells, timestamps
from edged.feeds.tables.columns import Hints, Note

_MOST_POINTS = 200_000


def request(feed: Prices, occasion: Occasion) -> Request:
    first, last = (datetime.fromtimestamp(edge, UTC).strftime("%Y%m%d%H%M") for edge in occasion.days)
    query = {"securityToken": occasion.token, "documentType": "A44", "in_Domain": feed.area, "out_Domain": feed.area}
    return Request(feed.url or "https://web-api.tp.entsoe.eu/api", query | {"periodStart": first, "periodEnd": last})


def _text(element: Any, path: str) -> str:
    return str(element.findtext("/".join(f"{{*}}{part}" for part in path.split("/")), "")).strip()


def read(text: str, hints: Hints, _: Note) -> Table:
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
            hints.refuse_other_currency(_text(series, "currency_Unit.name"))
            per_kwh = 1.0 if _text(series, "price_Measure_Unit.name").upper() == "KWH" else 1e-3
            for period in series.iterfind("{*}Period"):
                points += _period(period, per_kwh, _text(series, "curveType") != "A01", _MOST_POINTS - len(points))
    if not points:
        raise InputError("it is XML, but holds no day-ahead prices of ENTSO-E")
    return {"price_per_kwh": intervals(*zip(*points, strict=True))}


def _period(period: Any, per_kwh: float, holds: bool, most: int) -> list[tuple[float, float, float]]:
    """Curve type A03 leaves out repeats, so each price holds until the next one or the period's end."""
    start, end = timestamps.read([_text(period, f"timeInterval/{edge}") for edge in ("start", "end")], "UTC").tolist()
    resolution = re.fullmatch(r"PT([1-9]\d*)([MH])", _text(period, "resolution"))
    if not resolution:
        raise InputError(f"the resolution {_text(period, 'resolution')[:20]!r} is not in minutes or hours")
    step_s = int(resolution[1]) * (60 if resolution[2] == "M" else 3600)
    if (count := int((end - start) // step_s)) > most:
        raise InputError(f"it has more than {_MOST_POINTS:,} prices")
    given = {int(_text(point, "position")): _text(point, "price.amount") for point in period.iterfind("{*}Point")}
    positions = sorted(position for position in given if 1 <= position <= count)
    prices = cells.numbers([given[position] for position in positions], ".") * per_kwh
    return [
        (start + (i - 1) * step_s, start + i * step_s, price)
        for (position, following), price in zip(pairwise([*positions, count + 1]), prices.tolist(), strict=True)
        for i in range(position, following if holds else position + 1)
    ]


SOURCE = Source("entsoe", "price_per_kwh", ("area", "token_file"), syntax="xml", request=request, read=read)
