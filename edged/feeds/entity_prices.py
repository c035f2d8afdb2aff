"""Prices from Home Assistant's integrations. Some list them in an entity, and some give them only when asked."""

import contextlib
import json
import re
from dataclasses import dataclass
from typing import Any

from edged.base import DAY_S, InputError, faults_in, iso, known_unit, step_of
from edged.feeds.config import Prices
from edged.feeds.formats.home_assistant import has_rows, nord_pool_calls
from edged.feeds.reader import parse
from edged.feeds.series import Series, Table, intervals, priced
from edged.feeds.tables.columns import Note, Quantity
from edged.home_assistant.link import Home
from edged.home_assistant.messages import State

_PRICE: Quantity = "price_per_kwh"
ONLY_THE_PRESENT = "it gives only the present price, so later ones are guessed from earlier days"


@dataclass(frozen=True)
class Action:
    """Of the built-in Nord Pool and Tibber integrations, whose sensors hold no list."""

    integration: str
    config_entry: str | None
    area: str | None


def entities_of(entity: str) -> list[str]:
    """Octopus has tomorrow's rates in a second one."""
    return list(dict.fromkeys([entity, entity.replace("_current_day_rates", "_next_day_rates")]))


async def action_for(home: Home, state: State) -> Action | None:
    with contextlib.suppress(InputError, AttributeError):
        entry = (
            {} if has_rows(state.attributes) else await home.ask("config/entity_registry/get", entity_id=state.entity)
        )
        if entry.get("platform") in ("nordpool", "tibber"):
            area = re.match(r"([A-Z][A-Z0-9]{1,4})-", str(entry.get("unique_id")))
            return Action(entry["platform"], entry.get("config_entry_id"), area and area[1])
    return None


def _parsed(document: Any, feed: Prices, note: Note, unit: str | None = None) -> Series:
    hints = feed.model_copy(update={"units": {_PRICE: unit} | feed.units}) if unit else feed
    return parse(json.dumps(document), hints, note)[_PRICE]


async def _asked(home: Home, feed: Prices, action: Action, now: float, note: Note) -> Series:
    async def answer(service: str, unit: str, **data: Any) -> Series:
        return _parsed(
            await home.call(service, respond=True, **data), feed.model_copy(update={"units": {}}), note, unit
        )

    if action.integration == "tibber":
        return await answer("tibber.get_prices", "/kWh", start=iso(now - DAY_S), end=iso(now + 2 * DAY_S))
    today, tomorrow = nord_pool_calls(action.config_entry, action.area, now)
    prices = await answer("nordpool.get_prices_for_date", "/MWh", **today)
    with contextlib.suppress(InputError):  # They come in the afternoon.
        prices = (await answer("nordpool.get_prices_for_date", "/MWh", **tomorrow)).over(prices)
    return prices


def _present(state: State, feed: Prices, now: float) -> Series:
    unit = feed.units.get(_PRICE) or state.attributes.get("unit_of_measurement")
    try:
        present = intervals([step_of(now, 300)], [step_of(now, 300) + 900], [float(state.value)])
    except ValueError:
        raise InputError(f"it says {state.value[:40]!r}, which is no price") from None
    return priced(present, str(unit))[_PRICE]


def _listed(home: Home, feed: Prices, state: State, now: float, note: Note) -> Series:
    prices = _parsed({"attributes": state.attributes}, feed, note)
    for entity in entities_of(state.entity)[1:]:
        with contextlib.suppress(InputError):  # It is empty until the afternoon.
            prices = _parsed({"attributes": home.state(entity).attributes}, feed, note).over(prices)
    with contextlib.suppress(InputError):  # Amber's list begins with the next half hour.
        if now < prices.starts[0] < now + DAY_S / 24:
            present = _present(state, feed, now)
            prices = prices.over(intervals(present.starts, prices.starts[:1], present.values))
    return prices


async def prices_from(home: Home, feed: Prices, action: Action | None, now: float, note: Note) -> Table:
    state = home.state(feed.entity) if feed.entity else None
    with faults_in(feed.entity or "Nord Pool"):
        if state and known_unit(_PRICE, unit := str(state.attributes.get("unit_of_measurement"))):
            feed.refuse_other_currency(unit.partition("/")[0])
        if action or not state:
            action = action or Action("nordpool", feed.config_entry, feed.area)
            return {_PRICE: await _asked(home, feed, action, now, note)}
        if has_rows(state.attributes):
            return {_PRICE: _listed(home, feed, state, now, note)}
        note(ONLY_THE_PRESENT)
        return {_PRICE: _present(state, feed, now)}
