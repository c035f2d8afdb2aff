"""What a fleet can give in each half-hour, and at what price. What is guaranteed stands apart from what is expected."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from edged.base import HOUR_S, Array, step_of
from edged.market.messages import OfferMessage

PERIOD_S = HOUR_S // 2


@dataclass(frozen=True, eq=False)
class Curve:
    """At each of these prices or less, so much can be had. It is the mean over the half-hour."""

    price_per_kwh: Array
    kw: Array
    sites: int

    @staticmethod
    def of(prices: Array, watts: Array) -> "Curve":
        price_per_kwh, level = np.unique(prices[watts > 0], return_inverse=True)
        return Curve(price_per_kwh, np.bincount(level, watts[watts > 0]).cumsum() / 1000, len(level))

    @property
    def all_kw(self) -> float:
        return float(self.kw.max(initial=0))

    def price_for(self, share: float) -> float | None:
        """Of the dearest site that this share of it needs."""
        return float(self.price_per_kwh[self.kw.searchsorted(share * self.all_kw)]) if self.sites else None


@dataclass(frozen=True, eq=False)
class Period:
    start: int
    firm: Curve
    expected: Curve


def firm_w(offer: OfferMessage) -> list[float]:
    return offer.max_increase_w if any(offer.max_increase_w) else offer.max_reduction_w


def portfolio(offers: Mapping[str, OfferMessage], start: float, end: float) -> list[Period]:
    """An offer with no price counts as free."""
    starts = range(step_of(start, PERIOD_S), int(np.ceil(end)), PERIOD_S)
    watts = np.zeros((2, len(starts), len(offers)))
    for site, offer in enumerate(offers.values()):
        for kind, offered_w in enumerate((firm_w(offer), offer.expected_reduction_w)):
            if any(offered_w):
                times = offer.start.timestamp() + offer.step_s * np.arange(len(offered_w))
                inside = (times >= start) & (times + offer.step_s <= end)
                periods = ((times[inside] - starts.start) // PERIOD_S).astype(int)
                joules = np.bincount(periods, np.array(offered_w)[inside] * offer.step_s, len(starts))
                watts[kind, :, site] = joules / PERIOD_S
    prices = np.array([offer.price_per_kwh or 0 for offer in offers.values()], dtype=float)
    return [Period(time, *(Curve.of(prices, kind[at]) for kind in watts)) for at, time in enumerate(starts)]
