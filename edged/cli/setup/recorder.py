"""The last days, from Home Assistant's recorder."""

from collections.abc import Mapping
from datetime import datetime

import numpy as np

from edged.base import DAY_S, InputError, iso, step_of
from edged.devices.entities.sensor import value_of
from edged.devices.mqtt.payloads import FLAGS
from edged.devices.points import Reading
from edged.feeds.series import Table, held, intervals
from edged.home_assistant.link import Home
from edged.home_assistant.messages import State

_DAYS = 10  # As many as it keeps by default.
_STEP_S = 300
_AT_ONCE_S = DAY_S // 4  # A meter that reports every second then stays within the limit of a reply.


async def _changes(home: Home, signal: str, present: State, since: int, until: int) -> list[tuple[float, float | None]]:
    """A sensor's rows name no unit, so they are taken to have the one that it has now."""
    of_attributes = present.domain in ("climate", "weather")
    flags = {"significant_changes_only": "0"} if of_attributes else {"minimal_response": "", "no_attributes": ""}
    point, changes = Reading(entity=present.entity), []
    for start in range(since, until, _AT_ONCE_S):
        query = flags | {"filter_entity_id": present.entity, "end_time": iso(min(start + _AT_ONCE_S, until))}
        if not (reply := await home.get(f"history/period/{iso(start)}", **query)).ok:
            raise InputError(f"its recorder answers HTTP {reply.status}")
        try:
            for row in (row for rows in reply.json() for row in rows):
                state = State(present.entity, str(row["state"]), present.attributes | (row.get("attributes") or {}))
                time = datetime.fromisoformat(row.get("last_updated") or row["last_changed"]).timestamp()
                changes.append((time, None if state.value == "unavailable" else value_of(signal, point, state, home)))
        except (LookupError, TypeError, ValueError, AttributeError):
            raise InputError(f"its recorder's rows for {present.entity} cannot be read") from None
    return changes


async def recorded(home: Home, entities: Mapping[str, State], now: float) -> Table:
    """By signal, in steps of five minutes. A temperature is read at a step's start, and the rest are means."""
    until, table = step_of(now, _STEP_S), Table()
    starts = np.arange(until - _DAYS * DAY_S, until, _STEP_S, dtype=float)
    for signal, state in entities.items():
        changes = [*await _changes(home, signal, state, int(starts[0]), until), (until, None)]
        series = held([time for time, _ in changes], [value for _, value in changes], DAY_S)
        values = series.at(starts) if signal.endswith("_c") else series.means(starts[0], _STEP_S, len(starts))
        if np.isfinite(values).any():
            table[signal] = intervals(starts, starts + _STEP_S, values.round() if signal in FLAGS else values)
    return table
