"""The flags that several commands share, and what their values mean."""

import tomllib
from collections.abc import Collection
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from edged.base import InputError, faults_in, host_and_port
from hil.trial import REFERENCES, RETAIL_FEE_PER_KWH, RETAIL_TAX_PERCENT
from hil.trial import Tariff as TariffName

Plant = Annotated[
    str, typer.Option(help="builtin, home:light, home:heavy, home:drawn, energym:NAME, ochre, boptest:URL, FMU.toml.")
]
Energym = Annotated[Path | None, typer.Option(envvar="ENERGYM_DIR", help="A checkout of Energym.")]
Ochre = Annotated[Path | None, typer.Option(envvar="OCHRE_DIR", help="The environment that `make ochre` made.")]
Emhass = Annotated[Path | None, typer.Option(envvar="EMHASS_DIR", help="The environment that `make emhass` made.")]
Mode = Annotated[Literal["guaranteed", "paper"], typer.Option()]
Inputs = Annotated[Path | None, typer.Option(help="CSV of prices, PV and the weather forecast.")]
Weather = Annotated[str | None, typer.Option(help="Such as US_NC_Greensboro or CH_VD_Lausanne.")]
Start = Annotated[datetime | None, typer.Option(help="The first day. Default: 2019-01-01.")]
Hours = Annotated[float, typer.Option(min=0.001, max=8760)]
Seed = Annotated[int | None, typer.Option(min=0, help="Forecast errors, sensor noise and requests are random.")]
Out = Annotated[Path, typer.Option(help="The folder for the results.")]
BrokerAt = Annotated[str | None, typer.Option("--broker", help="HOST:PORT. Default: an embedded one.")]
Pump = Annotated[str, typer.Option(help="The heat pump's profile.")]
Steering = Annotated[Literal["power", "cap", "switch"] | None, typer.Option(help="Default: the profile's.")]
Controller = Annotated[str, typer.Option(help="Who steers: edged, pump, thermostat, rule, emhass, or module:name.")]
Requests = Annotated[bool, typer.Option(help="Whether the aggregator asks for anything.")]
Meter = Annotated[bool, typer.Option("--meter", help="Add a household load and a site meter.")]
ColdStart = Annotated[bool, typer.Option("--cold-start", help="Give the daemon no model.")]
InProcess = Annotated[bool, typer.Option("--in-process", help="No broker, sockets or second process.")]
Settings = Annotated[list[str] | None, typer.Option("--set", help="For the daemon: section.key=value.")]
Prices = Annotated[Path | None, typer.Option(help="Market prices, laid over the run by day of the year.")]
Tariff = Annotated[TariffName, typer.Option(help="The built-in prices, where no file gives them.")]
Fee = Annotated[float | None, typer.Option(min=-1e6, max=1e6, help="Added to each price, before tax.")]
Tax = Annotated[float | None, typer.Option(min=0, max=100)]
OwnControl = Annotated[Literal["curve", "thermostat"] | None, typer.Option(help="Of a home's pump. Default: curve.")]
RoomStep = Annotated[float | None, typer.Option(min=0, max=1, help="The room sensor's steps. Default in a home: 0.1.")]
Told = Annotated[
    Literal["all", "nothing", "total"],
    typer.Option(help="What edged is told of a home's heater and tank. total: only a rating with the heater in it."),
]
Reference = Annotated[list[str] | None, typer.Option(help="Compare only with pump, thermostat, rule or optimum.")]
Colder = Annotated[float, typer.Option(min=-30, max=30, help="Make the weather this much colder.")]


def broker_address(broker: str | None) -> tuple[str, int] | None:
    with faults_in("--broker"):
        return None if broker is None else host_and_port(broker, 1883)


def start_time(start: datetime | None, inputs: Path | None) -> float | None:
    if start and inputs:
        raise InputError("--inputs has its own dates; leave out --start")
    if start and not 1971 <= start.year < 2190:
        raise InputError("--start: give a year from 1971 to 2189")
    return start.replace(tzinfo=UTC).timestamp() if start else None


def overrides(settings: list[str] | None) -> dict[str, Any]:
    try:
        tables = tomllib.loads("\n".join(settings or ()))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"--set: {error}; write it as section.key=value, with text in quotes") from None
    if not all(isinstance(table, dict) for table in tables.values()):
        raise InputError("--set: write it as section.key=value")
    return tables


def priced(
    prices: Path | None, fee_per_kwh: float | None, tax_percent: float | None, tariff: TariffName = "day-ahead"
) -> dict[str, Any]:
    """The keys of a trial. The built-in day-ahead prices come with a household's fee and tax, unless one is given."""
    if tariff == "day-ahead" and prices is None and fee_per_kwh is None and tax_percent is None:
        fee_per_kwh, tax_percent = RETAIL_FEE_PER_KWH, RETAIL_TAX_PERCENT
    return {"prices": prices, "tariff": tariff, "fee_per_kwh": fee_per_kwh or 0, "tax_percent": tax_percent or 0}


def references_named(names: list[str] | None, known: Collection[str] = REFERENCES) -> tuple[str, ...]:
    if unknown := [name for name in names or () if name not in known]:
        raise InputError(f"--reference {unknown[0]}: use one of: {', '.join(known)}")
    return tuple(names or REFERENCES)
