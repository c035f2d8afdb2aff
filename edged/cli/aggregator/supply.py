"""A portfolio as a table, as JSON and as a plot."""

import json
from collections.abc import Iterator, Sequence
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from edged.base import iso
from edged.market.portfolio import PERIOD_S, Curve, Period


def as_table(periods: Sequence[Period]) -> Iterator[str]:
    def cells(curve: Curve) -> str:
        prices = (curve.price_for(share) for share in (1 / 2, 1))
        return f"{curve.all_kw:13.2f}{curve.sites:7}" + "".join(
            f"{'':9}" if one is None else f"{one:9.3f}" for one in prices
        )

    yield f"{'half-hour':22}" + "".join(
        f"{kind:>13}{'sites':>7}{'half at':>9}{'all at':>9}" for kind in ("firm kW", "expected kW")
    )
    yield from (f"{iso(one.start):22}{cells(one.firm)}{cells(one.expected)}".rstrip() for one in periods)


def as_json(periods: Sequence[Period], direction: str) -> str:
    def points(curve: Curve) -> list[dict[str, Any]]:
        pairs = zip(curve.price_per_kwh.tolist(), curve.kw.round(3).tolist(), strict=True)
        return [{"price_per_kwh": price, "kw": kw} for price, kw in pairs]

    rows = [{"start": iso(one.start), "firm": points(one.firm), "expected": points(one.expected)} for one in periods]
    return json.dumps({"version": 1, "direction": direction, "period_s": PERIOD_S, "periods": rows})


def as_svg(periods: Sequence[Period]) -> str:
    templates = Environment(
        loader=PackageLoader(__package__, ""), autoescape=True, trim_blocks=True, undefined=StrictUndefined
    )
    curves = [curve for one in periods for curve in (one.firm, one.expected)]
    return templates.get_template("supply.svg").render(
        periods=[(iso(one.start), (one.firm, one.expected)) for one in periods],
        top_kw=max((curve.all_kw for curve in curves), default=0) or 1,
        top_price=max((curve.price_for(1) or 0 for curve in curves), default=0) or 1,
        height=max(410, 50 + 20 * len(periods)),
    )
