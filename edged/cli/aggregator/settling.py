"""`edged aggregator settle`."""

import asyncio
import contextlib
import time
from collections import defaultdict
from pathlib import Path

from edged.base import file_faults, iso
from edged.cli import say, write_csv
from edged.market.aggregator import Aggregator, NoResponse
from edged.market.settlement import Baseline, Entry, Owed, owed, read_entries, write_entries

_ANSWERS_IN_S = 5.0
_COLUMNS = ("site", "request_id", "ended", "status", "baseline", "kwh", "price_per_kwh", "payment")


async def _completed(aggregator: Aggregator, entry: Entry) -> Entry:
    """A report comes again when its request is repeated. One that was rejected or cancelled in time has none."""
    has_none = False
    with contextlib.suppress(NoResponse, TimeoutError):
        response = await aggregator.request(entry.site, entry.request_id, entry.offer_id, [], _ANSWERS_IN_S)
        has_none = response.status != "accepted" and response.reason != "storage"
        async with asyncio.timeout(_ANSWERS_IN_S):
            while (entry.site, entry.request_id) not in aggregator.reports:
                await asyncio.sleep(0.1)
    report = aggregator.reports.get((entry.site, entry.request_id))
    return entry.model_copy(update={"report": report, "is_void": not report}) if report or has_none else entry


async def settle(aggregator: Aggregator, book: Path, baseline: Baseline, out: Path) -> int:
    """Gives 1 while a request that has ended cannot be settled."""
    entries, unread = read_entries(book)
    if unread:
        say(f"{book}: line {', '.join(map(str, unread[:10]))} cannot be read, and is left out.")
    ended = [entry for entry in entries if entry.report or entry.ends <= time.time()]
    lacking = [entry for entry in ended if entry.report is None]
    found = await asyncio.gather(*(_completed(aggregator, entry) for entry in lacking))
    if news := [after for before, after in zip(lacking, found, strict=True) if after is not before]:
        write_entries(book, news)
    latest = {(entry.site, entry.request_id): entry for entry in [*ended, *found]}
    rows = list(owed((entry for entry in latest.values() if not entry.is_void), baseline))
    with file_faults():
        cells = (
            (one.site, one.request_id, iso(one.ends), one.status, baseline, one.kwh, one.price_per_kwh, one.payment)
            for one in rows
        )
        write_csv(out, _COLUMNS, cells)

    by_site: dict[str, list[Owed]] = defaultdict(list)
    for row in rows:
        by_site[row.site].append(row)
    say(f"{'site':24}{'requests':>9}{'kWh':>10}{'owed':>10}{'unsettled':>11}")
    for site, its in [*sorted(by_site.items()), ("all", rows)]:
        kwh, payment = sum(one.kwh or 0 for one in its), sum(one.payment or 0 for one in its)
        say(f"{site:24}{len(its):9}{kwh:10.3f}{payment:10.3f}{sum(one.kwh is None for one in its):11}")
    say(f"Written to {out}." + f" {len(entries) - len(ended)} more have not ended." * (len(ended) < len(entries)))
    return int(bool(unread) or any(one.kwh is None for one in rows))
