"""The commands' names and flags."""

import asyncio
import sys
from enum import StrEnum
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from edged.cli import printable

if TYPE_CHECKING:
    from edged.config import Config
    from edged.feeds.columns import Hints

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)

ConfigFile = Annotated[Path, typer.Option("--config", "-c", help="The site's TOML file.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Zone = Annotated[str | None, typer.Option("--timezone", help="Of times that name none, such as Europe/Berlin.")]
Columns = Annotated[list[str] | None, typer.Option("--column", help="Name a column or entity: room_c=NAME.")]
Units = Annotated[list[str] | None, typer.Option("--unit", help="Give a unit: room_c=F, heat_pump_w=kW.")]
DateOrder = Annotated[str | None, typer.Option("--date-order", help="dmy or mdy.")]
Decimal = Annotated[str | None, typer.Option("--decimal", help="The decimal mark: . or ,")]
SITE_FILE = Path("site.toml")


class SolverChoice(StrEnum):
    auto = "auto"
    gurobi = "gurobi"
    highs = "highs"


def note(remark: str) -> None:
    print(f"note: {printable(remark)}", file=sys.stderr)


def _load(path: Path) -> "Config":
    from edged.config import load_config
    from edged.runtime.logs import set_up_logs

    set_up_logs()
    return load_config(path)


def _hints(
    timezone: str | None,
    columns: list[str] | None,
    units: list[str] | None,
    order: str | None,
    decimal: str | None,
) -> "Hints":
    from edged.feeds.columns import hints_from

    named, measured = (dict(pair.partition("=")[::2] for pair in pairs or ()) for pairs in (columns, units))
    return hints_from(timezone=timezone, date_order=order, decimal=decimal, columns=named, units=measured)


def _print_version(asked: bool) -> None:
    if asked:
        print(version("edged"))
        raise typer.Exit


@app.callback()
def edged(
    _: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Heat a building cheaply, and offer the grid power that it can give up, with a guarantee."""


@app.command()
def run(config: ConfigFile = SITE_FILE) -> None:
    """Run the daemon."""
    from edged.runtime import daemon

    asyncio.run(daemon.run(_load(config)))


@app.command()
def release(config: ConfigFile = SITE_FILE) -> None:
    """Hand the heat pump back to its own control, after a crash or a kill."""
    from edged.runtime import daemon

    asyncio.run(daemon.release(_load(config)))
    print("The heat pump is on its own control.")


@app.command()
def assess(
    file: Annotated[Path, typer.Argument(help="Cases, as JSON or JSON Lines.")],
    solver: SolverChoice = SolverChoice.auto,
    policy: Annotated[bool, typer.Option("--policy", help="Also print v, K and P.")] = False,
    deadline: Annotated[float, typer.Option(min=0, help="Seconds for each case; then the best so far.")] = 60,
) -> None:
    """Work out the flexibility of each case, with a certificate."""
    from edged.cli.assess import assess_file

    raise typer.Exit(assess_file(file, solver.value, policy, deadline, note))


@app.command()
def precompute(config: ConfigFile = SITE_FILE) -> None:
    """Store the feedback policies P and their duals (Remark 4)."""
    from edged.cli.precompute import precompute_for

    precompute_for(_load(config))


@app.command()
def identify(
    file: Annotated[Path, typer.Argument(help="History: room and outdoor temperature, heat pump power, sun.")],
    out: Annotated[Path, typer.Option(help="The model file to write. The plot goes beside it, as SVG.")],
    validate: Annotated[Path | None, typer.Option(help="Other days, to measure the error on.")] = None,
    as_json: AsJson = False,
    timezone: Zone = None,
    column: Columns = None,
    unit: Units = None,
    date_order: DateOrder = None,
    decimal: Decimal = None,
) -> None:
    """Fit a model of the building to its history."""
    from edged.cli.identify import identify_file

    identify_file(file, out, validate, as_json, _hints(timezone, column, unit, date_order, decimal), note)


@app.command()
def inspect(
    file: Annotated[Path, typer.Argument(help="Prices, weather or history.")],
    timezone: Zone = None,
    column: Columns = None,
    unit: Units = None,
    date_order: DateOrder = None,
    decimal: Decimal = None,
) -> None:
    """Print a file as edged understands it: CSV, in UTC and in edged's units."""
    from edged.feeds.reader import as_csv, read_file

    print(as_csv(read_file(file, _hints(timezone, column, unit, date_order, decimal), note)), end="")
