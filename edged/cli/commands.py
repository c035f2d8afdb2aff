"""The commands' names and flags."""

import asyncio
import json
import logging
import os
import signal
import sys
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from edged.cli import note
from edged.cli.aggregator.commands import app as aggregator

if TYPE_CHECKING:
    from edged.config import Config
    from edged.feeds.tables.columns import Hints

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
app.add_typer(aggregator, name="aggregator")

SITE_FILE, SERVICE_FILE = Path("site.toml"), Path("/etc/edged/site.toml")
_CONFIG_HELP = f"The site's TOML file. Default: {SITE_FILE} here, or else {SERVICE_FILE}."
ConfigFile = Annotated[Path | None, typer.Option("--config", "-c", help=_CONFIG_HELP)]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Zone = Annotated[str | None, typer.Option("--timezone", help="Of times that name none, such as Europe/Berlin.")]
Columns = Annotated[
    list[str] | None, typer.Option("--column", help="Name a column or entity: room_c=NAME, or heat_pump_w=A+B.")
]
Units = Annotated[list[str] | None, typer.Option("--unit", help="Give a unit: room_c=F, heat_pump_w=kW.")]
DateOrder = Annotated[str | None, typer.Option("--date-order", help="dmy or mdy.")]
Decimal = Annotated[str | None, typer.Option("--decimal", help="The decimal mark: . or ,")]
HourlyMeans = Annotated[str | None, typer.Option(help="Home Assistant stamped them at the hour's start or end.")]


def config_file(named: Path | None) -> Path:
    return named or next((path for path in (SITE_FILE, SERVICE_FILE) if os.access(path, os.F_OK)), SITE_FILE)


def _load(path: Path | None, quiet: bool = False) -> "Config":
    from edged.config import load_config
    from edged.runtime.process.logs import set_up_logs

    set_up_logs(logging.ERROR if quiet else logging.INFO)
    return load_config(config_file(path))


def _hints(timezone: str | None, columns: list[str] | None, units: list[str] | None, *rest: str | None) -> "Hints":
    from edged.base import InputError
    from edged.feeds.tables.columns import hints_from

    named, measured = ([pair.partition("=")[::2] for pair in pairs or ()] for pairs in (columns, units))
    for flag, pairs in {"--column": named, "--unit": measured}.items():
        if twice := next((name for name, value in pairs if dict(pairs)[name] != value), None):
            raise InputError(f"{flag} is given twice for {twice}; to add two columns, write --column {twice}=A+B")
    others = dict(zip(("date_order", "decimal", "hourly_means"), rest, strict=True))
    return hints_from(timezone=timezone, columns=dict(named), units=dict(measured), **others)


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
def init(
    config: Annotated[Path, typer.Option("--config", "-c", help="The file to write.")] = SITE_FILE,
    site: Annotated[str, typer.Option(help="The site's id.")] = "home",
    timezone: Annotated[str | None, typer.Option(help="Such as Europe/Berlin. Default: UTC.")] = None,
    latitude: Annotated[float | None, typer.Option(help="With --longitude, the weather comes from Open-Meteo.")] = None,
    longitude: float | None = None,
    broker: Annotated[str | None, typer.Option(help="HOST or HOST:PORT. Default: 127.0.0.1.")] = None,
    heat_pump: Annotated[str | None, typer.Option(help="A shipped profile, or a .toml file. Default: generic.")] = None,
    address: Annotated[
        str, typer.Option(help="The heat pump's HOST:PORT#ID or /dev/tty#ID. Port and id may be left out.")
    ] = "127.0.0.1",
    rated_power_w: Annotated[
        float | None, typer.Option(min=100, help="Its highest electric power. Default: 3000.")
    ] = None,
    pv_address: Annotated[str | None, typer.Option(help="Of a SunSpec inverter.")] = None,
    pv_peak_w: Annotated[float | None, typer.Option(help="The panels' peak power, for a forecast by pvlib.")] = None,
    meter: Annotated[str | None, typer.Option(help="The site meter's profile: sdm630 or sdm120.")] = None,
    meter_address: str | None = None,
    room_topic: Annotated[str | None, typer.Option(help="Of a room sensor on MQTT.")] = None,
    prices: Annotated[str | None, typer.Option(help="time_of_use (the default), mqtt, or a service.")] = None,
    area: Annotated[str | None, typer.Option(help="The price service's name for your market.")] = None,
    topics: Annotated[str, typer.Option(help="Feeds on MQTT are under this topic.")] = "forecast",
    watch_only: Annotated[bool, typer.Option("--watch-only", help="Read, learn and plan, but write nothing.")] = False,
    home_assistant: Annotated[str | None, typer.Option(help="Its address, as http://homeassistant.local:8123.")] = None,
    token_file: Annotated[
        Path | None, typer.Option(help="Home Assistant's token, or else the price service's.")
    ] = None,
    entity: Annotated[list[str] | None, typer.Option(help="Choose one yourself: room_c=sensor.lounge.")] = None,
    tariff: Annotated[str | None, typer.Option(help="Octopus's code for your tariff.")] = None,
    currency: Annotated[str | None, typer.Option(help="Such as EUR.")] = None,
    gateway_topic: Annotated[str | None, typer.Option(help="If a gateway on MQTT has not its usual prefix.")] = None,
    pump_meter_address: Annotated[str | None, typer.Option(help="Of a meter for the heat pump alone.")] = None,
    broker_username: str | None = None,
    broker_password_file: Path | None = None,
) -> None:
    """Write a commented configuration for the chosen devices, or for what Home Assistant has."""
    from edged.cli.setup.writing import Choices, write_configuration

    choices = Choices(
        site, timezone, (latitude, longitude), broker, heat_pump, address, rated_power_w, pv_address, pv_peak_w,
        meter, meter_address, room_topic, prices, area, topics, watch_only, token_file, tariff, currency, gateway_topic,
        pump_meter_address, (broker_username, broker_password_file),
    )  # fmt: skip
    if home_assistant:
        from edged.cli.setup.home_assistant import set_up_from
        from edged.runtime.process.logs import set_up_logs

        set_up_logs(logging.ERROR)
        asyncio.run(
            set_up_from(home_assistant, dict(pair.partition("=")[::2] for pair in entity or ()), choices, config)
        )
    else:
        write_configuration(choices, config)
    lacks_token = prices in ("entsoe", "tibber") and (home_assistant or not token_file)
    token = f" Put your token in a file named {prices}-token beside it." * bool(lacks_token)
    print(f"Wrote {config}. Read it through.{token} Then run: edged check --config {config}")


@app.command()
def check(
    config: ConfigFile = None,
    wait: Annotated[float, typer.Option(min=0, help="Seconds to listen for sensors on MQTT.")] = 30,
) -> None:
    """Read every point and feed without writing, and name the likely cause of each failure."""
    from edged.cli.check import check as check_site

    failures = asyncio.run(check_site(_load(config, quiet=True), wait))
    print(f"\n{failures or 'None'} failed. Nothing was written.")
    raise typer.Exit(min(failures, 1))


@app.command()
def status(config: ConfigFile = None, as_json: AsJson = False) -> None:
    """Ask the running daemon what it is doing, and why."""
    from edged.cli.status import as_text, ask
    from edged.config import load_whereabouts

    facts = ask(load_whereabouts(config_file(config)).web)
    print(json.dumps(facts) if as_json else as_text(facts))


@app.command()
def export(config: ConfigFile = None, out: Annotated[Path, typer.Option(help="A folder.")] = Path("export")) -> None:
    """Write the history and the delivery records as CSV."""
    from edged.cli.export import export as export_state
    from edged.config import load_whereabouts

    print(*export_state(load_whereabouts(config_file(config)).site.state_dir, out), sep="\n")


@app.command()
def run(config: ConfigFile = None) -> None:
    """Run the daemon."""
    signal.signal(signal.SIGHUP, signal.SIG_IGN)  # Until it can take new settings.
    from edged.base.tasks import stop_signal
    from edged.runtime import host

    async def until_stopped() -> None:
        await host.run(config_file(config), _load(config), stop_signal())

    asyncio.run(until_stopped())


@app.command()
def setup(
    config: Annotated[Path, typer.Option("--config", "-c", help="The file to write, and then to run.")] = SITE_FILE,
    host: Annotated[str | None, typer.Option(help="Where the page is served. Default: 127.0.0.1.")] = None,
    port: Annotated[int | None, typer.Option(min=1, max=65535, help="Default: 8750.")] = None,
    supervisor: Annotated[str | None, typer.Option(help="As a Home Assistant app: the Supervisor's URL.")] = None,
    ingress_from: Annotated[
        str | None, typer.Option(help="As an app: serve this address alone, with no login.")
    ] = None,
) -> None:
    """Set a site up in the browser, and then run it. If its file is there already, only run it."""
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    from edged.cli.setup.serving import set_up_and_run
    from edged.runtime.process.logs import set_up_logs

    set_up_logs()
    asyncio.run(set_up_and_run(config, (host, port), supervisor, ingress_from))


@app.command()
def keys() -> None:
    """Print every key of a site's file and of a profile, with its default."""
    from edged.cli.reference import reference

    print(reference(), end="")


@app.command()
def password(config: ConfigFile = None) -> None:
    """Set the password that the page asks for before any change. Whoever is logged in is logged out."""
    from edged.config import load_whereabouts
    from edged.web.access import set_password

    state_dir = load_whereabouts(config_file(config)).site.state_dir
    set_password(state_dir, typer.prompt("New password", hide_input=True, confirmation_prompt=sys.stdin.isatty()))
    print("The password is set.")


@app.command()
def release(
    config: ConfigFile = None,
    force: Annotated[bool, typer.Option("--force", help="Even while a grid operator's limit is in force.")] = False,
) -> None:
    """Hand the heat pump back to its own control, after a crash or a kill. A grid limit in force stays."""
    from edged.runtime.process.logs import set_up_logs
    from edged.runtime.release import release_heat_pump

    set_up_logs()
    print(asyncio.run(release_heat_pump(config_file(config), force)))


@app.command()
def assess(
    file: Annotated[Path, typer.Argument(help="Cases, as JSON or JSON Lines.")],
    solver: Literal["auto", "gurobi", "highs"] = "auto",
    policy: Annotated[bool, typer.Option("--policy", help="Also print v, K and P.")] = False,
    deadline: Annotated[float, typer.Option(min=0, help="Seconds for each case; then the best so far.")] = 60,
) -> None:
    """Work out the flexibility of each case, with a certificate."""
    from edged.cli.assess import assess_file

    raise typer.Exit(assess_file(file, solver, policy, deadline))


@app.command()
def precompute(config: ConfigFile = None) -> None:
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
    hourly_means: HourlyMeans = None,
) -> None:
    """Fit a model of the building to its history."""
    from edged.cli.identify import identify_file

    identify_file(
        file,
        out,
        validate,
        as_json,
        _hints(timezone, column, unit, date_order, decimal, hourly_means),
        note,
        sys.stdout,
    )


@app.command()
def backtest(
    file: Annotated[Path, typer.Argument(help="History: room and outdoor temperature, heat pump power, sun, PV.")],
    prices: Annotated[Path, typer.Option(help="The prices of those days.")],
    fee_per_kwh: Annotated[float, typer.Option(help="Added to the prices, before tax.")] = 0,
    tax_percent: Annotated[float, typer.Option(min=0)] = 0,
    low_c: Annotated[float | None, typer.Option(help="The coolest room. Default: 2 K below its mean.")] = None,
    high_c: Annotated[float | None, typer.Option(help="The warmest room. Default: 3 K above its mean.")] = None,
    out: Annotated[Path, typer.Option(help="The picture to write.")] = Path("backtest.svg"),
    as_json: AsJson = False,
    timezone: Zone = None,
    column: Columns = None,
    unit: Units = None,
    date_order: DateOrder = None,
    decimal: Decimal = None,
    hourly_means: HourlyMeans = None,
) -> None:
    """Estimate what edged would have saved and offered in a house, from its history."""
    from edged.cli.backtest import backtest_files

    terms = {"fee_per_kwh": fee_per_kwh, "tax_percent": tax_percent, "low_c": low_c, "high_c": high_c}
    hints = _hints(timezone, column, unit, date_order, decimal, hourly_means)
    print(backtest_files(file, prices, out, as_json, hints, note, **terms))


@app.command()
def inspect(
    file: Annotated[Path, typer.Argument(help="Prices, weather or history.")],
    timezone: Zone = None,
    column: Columns = None,
    unit: Units = None,
    date_order: DateOrder = None,
    decimal: Decimal = None,
    hourly_means: HourlyMeans = None,
) -> None:
    """Print a file as edged understands it: CSV, in UTC and in edged's units."""
    from edged.feeds.reader import read_file
    from edged.feeds.series import as_csv

    hints = _hints(timezone, column, unit, date_order, decimal, hourly_means)
    sys.stdout.writelines(as_csv(read_file(file, hints, note)))
