"""The report of many homes: a page, and its first tables in the terminal."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import rich.table
from matplotlib.figure import Figure
from rich.console import Console

from hil.report.figures import as_svg
from hil.report.street import tables
from hil.report.street.results import Change, Results
from hil.report.templates import write_page
from hil.trial import BAND_C

_COLOURS = {"thermostat": "#8a5fb5", "rule": "#e0a030", "best_rule": "#c85a00", "ours": "#1667c4", "optimum": "#1f8a4c"}


def savings_figure(results: Results) -> Figure:
    groups = tables.grouped(results.homes)
    shown = {key: name for key, name in tables.controllers(results).items() if key in _COLOURS}
    figure = Figure(figsize=(9.6, 1.2 + 0.17 * len(groups) * (len(shown) + 1)), layout="constrained")
    panel = figure.subplots()
    for row, names in enumerate(groups.values()):
        for place, key in enumerate(shown):
            if found := tables.spread_of(results, names, key, tables.SAVING):
                y, colour = row + (place + 1) / (len(shown) + 1) - 0.5, _COLOURS[key]
                each = [results.homes[name].runs[key].saving_percent for name in names]
                panel.plot(each, np.full(len(each), y), ".", color=colour, alpha=0.3)
                panel.plot([found.low, found.high], [y, y], color=colour, linewidth=2)
                panel.plot(found.mean, y, "o", color=colour)
    for key, name in shown.items():
        panel.plot([], [], "o-", color=_COLOURS[key], label=name.replace("$", r"\$"))
    panel.set_yticks(range(len(groups)), [label.replace("$", r"\$") for label in groups])
    panel.set_yticks(np.arange(len(groups)) + 0.5, minor=True)
    panel.tick_params(axis="y", which="both", length=0)
    panel.grid(axis="y", which="minor", color="#dfe4ea")
    panel.axvline(0, color="#6b7280", linewidth=0.8)
    panel.set(ylim=(len(groups) - 0.5, -0.5), xlabel="Saved against the pump alone at the same mean temperature, %")
    panel.spines[["top", "right", "left"]].set_visible(False)
    figure.legend(loc="outside upper center", ncols=len(shown), frameon=False)
    return figure


def present(results: Results, folder: Path, changes: Mapping[str, Change] | None = None) -> None:
    saving, *others = (tables.summary(results, measure) for measure in tables.MEASURES)
    first = tables.changed(changes) if changes else [saving, tables.extras(results), tables.flexibility(results)]
    rest = [*[saving] * bool(changes), *others, tables.by_home(results)]
    is_grouped = len(saving.rows) > 1
    for table in (table for table in (first if is_grouped or changes else [rest[-1], *first]) if table.rows):
        shown = rich.table.Table(*table.headings, title=table.title, title_justify="left", box=None, pad_edge=False)
        for row in table.rows:
            shown.add_row(*row)
        Console(width=200, markup=False).print(shown, "")
    print("A cell with brackets and a comma is: the mean (its 95% interval), the worst twentieth.")
    path = write_page(
        folder, "street.html", name=tables.controllers(results)["ours"], count=len(results.homes), band_c=BAND_C,
        figure=as_svg(savings_figure(results)), first=first, rest=rest,
    )  # fmt: skip
    print(f"Report: {path.resolve()}")
