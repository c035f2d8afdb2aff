"""edged's own JSON."""

from typing import Any, get_args

import numpy as np

from edged.feeds.series import Table, intervals
from edged.feeds.source import Source
from edged.feeds.tables import timestamps
from edged.feeds.tables.columns import Hints, Note, Quantity


def read(document: Any, _: Hints, __: Note) -> Table | None:
    """`{"start": time, "step_s": seconds, quantity: [values]}`; each value holds for a step."""
    if not (isinstance(document, dict) and {"start", "step_s"} <= set(document)):
        return None
    shown = timestamps.moments(lambda: [[str(document["start"])]], day_first=True)
    start, step_s = timestamps.seconds(shown, "UTC")[0], float(document["step_s"])
    table: Table = {}
    for name in get_args(Quantity):
        if name in document:
            edges = start + step_s * np.arange(len(document[name]) + 1)
            table[name] = intervals(edges[:-1], edges[1:], document[name])
    return table or None


SOURCE = Source("mqtt", needs=("topic",), read=read)
