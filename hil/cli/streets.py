"""The commands that run many homes beside their references, and share one report."""

import asyncio
import json
from functools import partial
from pathlib import Path
from typing import Annotated, Literal

import typer

from edged.base import InputError
from hil.cli.flags import (
    Controller,
    Emhass,
    Energym,
    Fee,
    Hours,
    InProcess,
    Ochre,
    Out,
    Prices,
    Pump,
    Requests,
    Settings,
    Tax,
    overrides,
    priced,
    references_named,
)
from hil.trial import Booking, Trial

app = typer.Typer()
Only = Annotated[list[str] | None, typer.Option(help="Homes, by their name or a part of it between dashes.")]


@app.command()
def street(
    homes: Annotated[int, typer.Option(min=1, max=10_000)] = 60,
    seed: Annotated[int, typer.Option(min=0, help="It draws the homes.")] = 1,
    out: Out = Path("out/street"),
    days: Annotated[int, typer.Option(min=1, max=200, help="The first third, or at most a week, is not scored.")] = 21,
    kind: Annotated[
        Literal["winter", "battery", "summer", "flanders"],
        typer.Option(help="The same homes with a battery and PV, cooling, or a capacity tariff."),
    ] = "winter",
    only: Only = None,
    controller: Controller = "edged",
    reference: Annotated[
        list[str] | None,
        typer.Option(help="Only these of: pump, thermostat, rule, best_rule, optimum, stop, own_battery."),
    ] = None,
    requests: Annotated[bool, typer.Option(help="Run edged once more, with a buyer who books each morning.")] = False,
    day_ahead: Annotated[bool, typer.Option(help="And once more, with one who books a day ahead.")] = False,
    upward: Annotated[bool, typer.Option(help="And once more, with one who asks it to draw more.")] = False,
    settle_s: Annotated[
        int | None, typer.Option(min=300, help="The buyers settle by intervals of this length.")
    ] = None,
    prices: Annotated[Path | None, typer.Option(help="Market prices for the homes on a day-ahead tariff.")] = None,
    settings: Settings = None,
    emhass: Emhass = None,
    in_ochre: Annotated[
        bool, typer.Option("--in-ochre", help="OCHRE's house and weather in place of each drawn one.")
    ] = False,
    ochre: Ochre = None,
) -> None:
    """Drawn homes from a cold start, each beside its references. It writes street.json and report.html."""
    from hil.experiments.street import drawn
    from hil.experiments.street.measure import MORE_REFERENCES, USUAL_REFERENCES, run_cases

    asked: dict[Booking, bool] = {"morning": requests, "day_ahead": day_ahead, "upward": upward}
    if (bookings := [name for name in asked if asked[name]]) and controller != "edged":
        raise InputError("--requests: only edged makes offers; leave it out, or --controller")
    references = references_named(reference, USUAL_REFERENCES + MORE_REFERENCES) if reference else USUAL_REFERENCES
    base = Trial(
        hours=24 * days, prices=prices, controller=controller, requests=False, in_process=True,
        emhass=emhass, config=overrides(settings), settle_s=settle_s,
    )  # fmt: skip
    cases = drawn.street(base, homes, seed, references, bookings, kind)
    run_cases("street", [drawn.in_ochre(case, ochre) for case in cases] if in_ochre else cases, only or (), out)


@app.command()
def compare(
    before: Annotated[Path, typer.Argument(help="The street.json of one commit or controller.")],
    after: Annotated[Path, typer.Argument(help="That of another, from the same seed.")],
    out: Out = Path("out/compare"),
) -> None:
    """Two runs of one street, home by home."""
    from hil.experiments.run import output_folder
    from hil.report.street.page import present
    from hil.report.street.results import changes, read_results

    new = read_results(after)
    changed = changes(read_results(before), new)
    present(new, output_folder(out), changed)


@app.command()
def homes(
    only: Only = None,
    energym: Energym = None,
    ochre: Ochre = None,
    prices: Prices = None,
    fee_per_kwh: Fee = None,
    tax_percent: Tax = None,
    hours: Annotated[float | None, typer.Option(min=1, help="Cut each case short.")] = None,
    out: Out = Path("out/homes"),
) -> None:
    """Seasons and weeks in the built-in homes, Energym's and OCHRE's, with and without requests."""
    from hil.experiments.street.homes import named_homes
    from hil.experiments.street.measure import run_cases

    tariff = priced(prices, fee_per_kwh, tax_percent)
    base = Trial(energym=energym, ochre=ochre, pump="luxtronik", requests=False, in_process=True, **tariff)
    run_cases("homes", named_homes(base, hours), only or (), out)


@app.command()
def weeks(
    energym: Energym = None,
    count: Annotated[int, typer.Option(min=1, max=1000)] = 21,
    first_seed: Annotated[int, typer.Option(min=0)] = 0,
    hours: Hours = 168,
    out: Out = Path("out/weeks"),
    in_process: InProcess = False,
) -> None:
    """Seeded weeks with requests on three Energym plants."""
    from hil.experiments.street.measure import run_cases
    from hil.experiments.street.weeks import week

    base = Trial(energym=energym, hours=hours, in_process=in_process)
    run_cases("weeks", [week(base, seed) for seed in range(first_seed, first_seed + count)], (), out)


@app.command()
def learning(
    only: Only = None,
    pump: Pump = "luxtronik",
    seeds: Annotated[int, typer.Option(min=1, help="Runs for each home: light, heavy and ochre.")] = 7,
    first_seed: Annotated[int, typer.Option(min=0)] = 1,
    hours: Annotated[float, typer.Option(min=1)] = 240,
    ochre: Ochre = None,
    prices: Prices = None,
    fee_per_kwh: Fee = None,
    tax_percent: Tax = None,
    out: Out = Path("out/learning"),
) -> None:
    """Cold starts in winter under a thermostat: how soon edged offers, and how well it knows the house."""
    from hil.experiments.street.learning import cold_starts
    from hil.experiments.street.measure import run_cases

    base = Trial(ochre=ochre, pump=pump, hours=hours, in_process=True, **priced(prices, fee_per_kwh, tax_percent))
    run_cases("learning", cold_starts(base, range(first_seed, first_seed + seeds)), only or (), out)


@app.command()
def savings(
    only: Only = None,
    pump: Pump = "luxtronik",
    prices: Prices = None,
    fee_per_kwh: Fee = None,
    tax_percent: Tax = None,
    requests: Requests = False,
    out: Out = Path("out/savings"),
) -> None:
    """The monthly saving on the page, beside the one that is measured."""
    from hil.experiments.street.measure import run_cases
    from hil.experiments.street.savings import months

    base = Trial(pump=pump, requests=requests, in_process=True, **priced(prices, fee_per_kwh, tax_percent))
    run_cases("savings", months(base), only or (), out)


@app.command()
def zones(
    rooms: Annotated[int | None, typer.Option(min=1, max=16, help="Built-in rooms, in place of the office.")] = None,
    first_day: Annotated[int, typer.Option(min=0, max=330, help="Of the office's year.")] = 8,
    days: Annotated[int, typer.Option(min=1, max=30, help="The first third, or at most a week, is not scored.")] = 21,
    seed: Annotated[int, typer.Option(min=0)] = 1,
    out: Out = Path("out/zones"),
) -> None:
    """EnergyPlus's five-zone office on its own schedule, and steered over BACnet. It writes zones.json."""
    from hil.experiments.run import output_folder
    from hil.experiments.zones import compared
    from hil.plants.zoned.office import Office
    from hil.plants.zoned.rooms import Rooms

    plant_for = partial(Rooms, rooms, days, seed) if rooms else partial(Office, first_day, days)
    figures = json.dumps(asyncio.run(compared(plant_for, days, min(days // 3, 7), seed, folder := output_folder(out))))
    (folder / "zones.json").write_text(figures)
    print(figures)
