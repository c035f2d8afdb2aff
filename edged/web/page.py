"""The status page. Every piece of text is escaped here, whatever its origin."""

from html import escape
from typing import Any

import numpy as np

from edged.base import stretches_of
from edged.web import wording
from edged.web.charts import Line, chart

_SIZES = {"wide": (880, slice(None)), "narrow": (340, slice(96, 264))}  # A phone shows fewer hours.


def _charts(series: dict[str, Any], timezone: str, size: str) -> str:
    width, shown = _SIZES[size]
    now, series = series["now"], {name: values[shown] for name, values in series.items() if name != "now"}
    times, promised = series["times"], np.isfinite(series["cap_w"])
    series["baseline_w"] = np.where(promised, series["baseline_w"], np.nan)  # Elsewhere it is the plan again.

    def power(label: str, name: str, colour: int, dashed: bool = False) -> Line:
        return Line(label, times, series[name] / 1000, colour, steps=True, dashed=dashed)

    charts = {
        "Room, °C": [
            Line("Comfort band", times, series["high_c"], 3, down_to=series["low_c"]),
            Line("Measured", times, series["room_c"], 1),
            Line("Planned", times, series["planned_c"], 1, dashed=True),
        ],
        "Heat pump's grid power, and PV, kW": [
            power("PV", "pv_w", 3),
            power("Grid", "grid_w", 1),
            power("Plan", "planned_w", 1, dashed=True),
            power("Baseline", "baseline_w", 5),
            power("Cap", "cap_w", 4),
        ],
        "Price per kWh": [Line("", times, series["price_per_kwh"], 2, steps=True)],
    }
    shaded = times[0] + (times[1] - times[0]) * stretches_of(promised)
    drawn = (
        chart(title, lines, (times[0], times[-1]), timezone, now, width, shaded) for title, lines in charts.items()
    )
    return "".join(f'<section class="{size}">{svg}</section>' for svg in drawn)


def _requests(entries: list[dict[str, Any]], facts: dict[str, Any]) -> str:
    items = []
    for entry in entries:
        when, size, state, name = map(escape, wording.request(entry, facts))
        items.append(
            f'<li><span>{when}, {size}<small>{name}</small></span><b class="{entry["state"]}">{state}</b></li>'
        )
    return f"<ul>{''.join(items)}</ul>" if items else ""


def _health(facts: dict[str, Any]) -> str:
    items = []
    for part in facts["parts"]:
        name, state = map(escape, wording.part(part))
        items.append(f'<li><span>{name}</span><b class="{"bad" if part["problem"] else "good"}">{state}</b></li>')
    return "".join(items)


def _openadr(facts: dict[str, Any]) -> str:
    if not (lines := list(map(escape, wording.openadr(facts)))):
        return ""
    return f'<h2>OpenADR</h2><p>{lines[0]}</p><ul id="events">{"".join(f"<li>{line}</li>" for line in lines[1:])}</ul>'


def _tiles(rows: list[tuple[str, str, str]]) -> str:
    cells = (map(escape, row) for row in rows)
    return "".join(
        "<section><small>{}</small><strong>{}</strong><small>{}</small></section>".format(*one) for one in cells
    )


def _method(facts: dict[str, Any]) -> str:
    if not facts["saving"]:
        return ""
    about = f"It is an estimate, against the heat pump left alone. {facts['saving']['method']}"
    return f'<small id="method"><b>How the saving is worked out.</b> {escape(about)}</small>'


def _learning(facts: dict[str, Any]) -> str:
    if (text := wording.learning(facts)) is None:
        return ""
    done = (1 - facts["response_within"]) / 0.75
    bar = f'<progress aria-label="Learnt" value="{done:.2f}"></progress>'
    return f'<section id="learning"><p>{escape(text)}</p>{bar}</section>'


def page(facts: dict[str, Any], series: dict[str, Any]) -> str:
    site, problems = escape(facts["site"]), facts["problems"]
    only_learning = {problem["code"] for problem in problems} == {"learning", "fallback_own_control"}
    trouble = ("calm", "Learning") if only_learning else ("bad", "Needs attention")
    badge = trouble if problems else ("good", "All is well")
    listed = "".join(f"<li>{escape(problem['detail'])}</li>" for problem in problems)
    return f"""<!doctype html>
<html lang="en" class="follows-theme"><meta charset="utf-8">
<meta name="viewport" content="width=device-width,initial-scale=1">
<title>{site}: edged</title><link rel="icon" href="data:,"><link rel="stylesheet" href="page.css">
<script src="page.js" defer></script>
<p id="lost" role="alert" hidden>edged is not answering. What you see is old.</p>
<main>
<header><h1>{site}</h1><b class="badge {badge[0]}">{badge[1]}</b>
<small>{wording.local(facts["time"], facts)}</small></header>
<p class="why">{escape(facts["why"])}</p>
{f'<section class="problems {badge[0]}"><ul>{listed}</ul></section>' if problems else ""}
{_learning(facts)}
<div class="tiles" id="now">{_tiles(wording.tiles(facts))}</div>
<h2>This month</h2><div class="tiles" id="month">{_tiles(wording.month(facts))}</div>{_method(facts)}
{"".join(_charts(series, facts["timezone"], size) for size in _SIZES)}
<div class="pair"><section>
<h2>On offer to the grid</h2><p id="offer">{escape(wording.offer(facts))}</p>
<h2>Promised</h2><div id="commitments">{_requests(facts["commitments"], facts) or "<p>Nothing at present.</p>"}</div>
<h2>Delivery record</h2><p>{escape(wording.record(facts))}</p>{_requests(facts["finished"], facts)}
<h2>Baseline</h2><p id="baseline">{escape(wording.baseline(facts))}</p>{_openadr(facts)}
</section><section><h2>Devices and feeds</h2><ul>{_health(facts)}</ul></section></div>
<footer><small>Grey hours are promised to the grid. The baseline is what the heat pump would have drawn unasked,
and the cap is the most that it draws instead. Times are in {escape(facts["timezone"])}.</small></footer>
</main></html>"""
