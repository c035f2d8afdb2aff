"""What the heat pump imported at the same time on earlier like days, which is what many buyers settle against."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from edged.base import DAY_S
from edged.control.promises import Offer
from edged.runtime.storage.store import HISTORY_COLUMNS, Store

LIKE_DAYS = 10
_LOOKS_BACK_DAYS = 60
_IMPORT = 1 + HISTORY_COLUMNS.index("import_w")
_FRIDAY = 4


def past_use(store: Store, timezone: str, offer: Offer) -> tuple[tuple[float, ...], int]:
    """The mean by step, and of how many days. Weekdays are alike, and so are the two days of the weekend.

    A day counts if all of those steps were metered, and no request bound any of them.
    """
    start, days = datetime.fromtimestamp(offer.start, ZoneInfo(timezone)), list[list[float]]()
    spans = [one.span for one in store.commitments(offer.start - _LOOKS_BACK_DAYS * DAY_S) if one.binds.any()]
    for then in (start - timedelta(days=back) for back in range(1, _LOOKS_BACK_DAYS)):
        since, until = then.timestamp(), then.timestamp() + offer.end - offer.start
        is_like = (then.weekday() > _FRIDAY) == (start.weekday() > _FRIDAY)
        if is_like and len(days) < LIKE_DAYS and not any(begins < until and since < ends for begins, ends in spans):
            import_w = [row[_IMPORT] for row in store.steps(since, until) if row[_IMPORT] is not None]
            days += [import_w] * (len(import_w) == len(offer.baseline_w))
    return tuple(np.mean(days, axis=0).round().tolist()) if days else (), len(days)
