"""Small time charts as SVG. A gateway has no plotting library."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from html import escape
from zoneinfo import ZoneInfo

import numpy as np

from edged.base import DAY_S, HOUR_S, Array, local_seconds

HEIGHT, WIDTH = 224, 720
_LEFT, _RIGHT, _TOP, _BOTTOM = 44, 8, 56, 22
STYLE = """
svg.chart{font:12px system-ui,sans-serif;--ink:#1c2430;--soft:#5b6675;--grid:#dfe4ea;
--c1:#1667c4;--c2:#c85a00;--c3:#1f8a4c;--c4:#b3261e;--c5:#6b7280}
.chart text{fill:var(--soft)}.chart .title{fill:var(--ink);font-weight:600;font-size:14px}
.chart .grid{stroke:var(--grid)}.chart path.line{fill:none;stroke-width:1.8}
"""


@dataclass(frozen=True, eq=False)
class Line:
    label: str  # Empty keeps it out of the legend.
    times: Array
    values: Array  # NaN and infinity leave a gap.
    colour: int
    steps: bool = False  # Each value holds until the next time.
    dashed: bool = False


def _ticks(low: float, high: float) -> Array:
    rough = max(high - low, 1e-3 * max(abs(high), 1)) / 4
    decade = 10 ** np.floor(np.log10(rough))
    step = decade * next(size for size in (1, 2, 5, 10) if size * decade >= rough)
    first = np.floor(low / step)
    return np.asarray(step * np.arange(first, max(np.ceil(high / step), first + 1) + 0.5))


def _path(x: Array, y: Array, steps: bool) -> str:
    ends = np.append(x[1:], 2 * x[-1] - x[-2] if len(x) > 1 else x[-1])
    known = np.isfinite(y)
    joined = np.append(False, known[:-1])
    return "".join(
        f"{'L' if joined[i] else 'M'}{x[i]:.1f},{y[i]:.1f}" + (f"H{ends[i]:.1f}" if steps else "")
        for i in np.flatnonzero(known)
    )


def chart(
    title: str,
    lines: Sequence[Line],
    span: tuple[float, float],
    timezone: str = "UTC",
) -> str:
    lines = [line for line in lines if np.isfinite(line.values).any()]
    values = np.concatenate([[], *(line.values for line in lines)])
    values = values[np.isfinite(values)]
    ticks = _ticks(values.min(), values.max()) if len(values) else _ticks(0, 1)

    def x(times: Array) -> Array:
        return _LEFT + (times - span[0]) / (span[1] - span[0]) * (WIDTH - _LEFT - _RIGHT)

    def y(heights: Array) -> Array:
        return np.asarray(HEIGHT - _BOTTOM - (heights - ticks[0]) / (ticks[-1] - ticks[0]) * (HEIGHT - _TOP - _BOTTOM))

    parts = [f'<text class="title" x="0" y="14">{escape(title)}</text>']
    for tick, at in zip(ticks, y(ticks), strict=True):
        parts.append(f'<path class="grid" d="M{_LEFT},{at:.1f}H{WIDTH - _RIGHT}"/>')
        parts.append(f'<text x="{_LEFT - 6}" y="{at + 4:.1f}" text-anchor="end">{round(tick, 6) + 0:g}</text>')
    marks, labels = _time_marks(span, timezone, WIDTH // 90)
    for at, label in zip(x(marks), labels, strict=True):
        parts.append(f'<path class="grid" d="M{at:.1f},{_TOP}V{HEIGHT - _BOTTOM}"/>')
        parts.append(f'<text x="{min(at, WIDTH - 20):.1f}" y="{HEIGHT - 5}" text-anchor="middle">{label}</text>')

    legend_at = 0
    for line in lines:
        colour, shape = f"var(--c{line.colour})", _path(x(line.times), y(line.values), line.steps)
        dash = ' stroke-dasharray="5 4"' * line.dashed
        paint, key = f'class="line" style="stroke:{colour}"{dash}', f"M{legend_at},31h16"
        parts.append(f'<path {paint} d="{shape}"/>')
        if line.label:
            parts.append(f'<path {paint} d="{key}"/><text x="{legend_at + 20}" y="35">{escape(line.label)}</text>')
            legend_at += 32 + round(7 * len(line.label))
    box = f'viewBox="0 0 {WIDTH} {HEIGHT}" width="{WIDTH}" height="{HEIGHT}"'
    return f'<svg class="chart" {box} role="img" aria-label="{escape(title)}">{"".join(parts)}</svg>'


def _time_marks(span: tuple[float, float], timezone: str, most: int) -> tuple[Array, list[str]]:
    choices = [60, 300, 900] + [hours * HOUR_S for hours in (1, 3, 6, 12, 24, 48, 168)]
    every = next((size for size in choices if (span[1] - span[0]) / size <= most), choices[-1])
    grain = min(every, 900)
    times = np.arange(np.ceil(span[0] / grain) * grain, span[1], grain)
    marks = times[local_seconds(times, timezone) % every == 0]
    form = "%d %b" if every >= DAY_S else "%a %H:%M" if span[1] - span[0] > 2 * DAY_S else "%H:%M"
    return marks, [datetime.fromtimestamp(mark, ZoneInfo(timezone)).strftime(form) for mark in marks]


def standalone(charts: Sequence[str]) -> str:
    """One SVG file with these charts under each other."""
    placed = "".join(f'<g transform="translate(12,{12 + i * (HEIGHT + 12)})">{svg}</g>' for i, svg in enumerate(charts))
    size = f'width="744" height="{12 + len(charts) * (HEIGHT + 12)}"'
    paper = f'<style>{STYLE}</style><rect {size} fill="#fff"/>'
    return f'<svg xmlns="http://www.w3.org/2000/svg" {size}>{paper}{placed}</svg>\n'
