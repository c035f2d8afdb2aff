"""The commands. Each loads its work only when it runs."""

import asyncio
import json
import logging
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console

from edged.base import InputError
from hil.cli import streets
from hil.cli.flags import (
    BrokerAt,
    Colder,
    ColdStart,
    Controller,
    Emhass,
    Energym,
    Fee,
    Hours,
    InProcess,
    Inputs,
    Meter,
    Mode,
    Ochre,
    Out,
    OwnControl,
    Plant,
    Prices,
    Pump,
    Reference,
    Requests,
    RoomStep,
    Seed,
    Settings,
    Start,
    Steering,
    Tariff,
    Tax,
    Told,
    Weather,
    broker_address,
    overrides,
    priced,
    references_named,
    start_time,
)
from hil.trial import SCENARIOS, STEP_S, Trial
from hil.trial import Tariff as TariffName

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
app.add_typer(streets.app)


@app.callback()
def edged_hil() -> None:
    """Try edged on simulated buildings, over real Modbus and MQTT."""
    from edged.runtime.process.logs import set_up_logs

    set_up_logs(logging.ERROR)


def _folder(out: Path) -> Path:
    from hil.experiments.run import output_folder

    return output_folder(out).resolve()


def _write(results: dict[str, Any], path: Path, show: bool = False) -> None:
    path.write_text(text := json.dumps(results, indent=1) + "\n")
    print(f"{text * show}Results: {path.resolve()}")


@app.command()
def run(
    plant: Plant = "builtin",
    energym: Energym = None,
    mode: Mode = "guaranteed",
    scenario: Annotated[int, typer.Option(min=1, max=5, help="The paper's forecast error.")] = 1,
    inputs: Inputs = None,
    weather: Weather = None,
    start: Start = None,
    seed: Seed = None,
    hours: Hours = 72,
    out: Out = Path("out/run"),
    broker: BrokerAt = None,
    pump: Pump = "generic",
    prices: Prices = None,
    fee_per_kwh: Fee = None,
    tax_percent: Tax = None,
    tariff: Tariff = "peak",
    steering: Steering = None,
    controller: Controller = "edged",
    requests: Requests = True,
    meter: Meter = False,
    cold_start: ColdStart = False,
    compare: Annotated[bool, typer.Option("--compare", help="Also run references at the same mean.")] = False,
    in_process: InProcess = False,
    real_time: Annotated[
        int | None, typer.Option(min=1, help="Run on the wall clock, with so many seconds for each five minutes.")
    ] = None,
    settings: Settings = None,
    own_control: OwnControl = None,
    room_step_k: RoomStep = None,
    told: Told = "all",
    colder_k: Colder = 0,
    ochre: Ochre = None,
    emhass: Emhass = None,
    reference: Reference = None,
) -> None:
    """One run. It writes report.html, trace.csv and kpis.json."""
    from hil.experiments.comparison import run_and_report

    trial = Trial(
        plant=plant, energym=energym, mode=mode, scenario=scenario, inputs=inputs,
        **priced(prices, fee_per_kwh, tax_percent, tariff), weather=weather, start=start_time(start, inputs),
        hours=hours, seed=seed, controller=controller, requests=requests, pump=pump, steering=steering, meter=meter,
        cold_start=cold_start, in_process=in_process, broker=broker_address(broker), real_time_step_s=real_time,
        own_control=own_control, room_step_k=room_step_k, told=told, colder_k=colder_k, ochre=ochre,
        emhass=emhass, references=references_named(reference), config=overrides(settings),
    )  # fmt: skip
    run_and_report({out: trial}, out, compare or bool(reference), one_process=in_process)


@app.command()
def season(
    plant: Plant = "builtin",
    energym: Energym = None,
    mode: Mode = "guaranteed",
    prices: Prices = None,
    fee_per_kwh: Fee = None,
    tax_percent: Tax = None,
    tariff: Annotated[TariffName | None, typer.Option(help="Where no file gives prices. Default: day-ahead.")] = None,
    weather: Weather = None,
    start: Annotated[datetime | None, typer.Option(help="The first day. Default: 1 October.")] = None,
    hours: Annotated[float | None, typer.Option(min=1, max=8784, help="Default: to the end of April.")] = None,
    seed: Seed = None,
    out: Out = Path("out/season"),
    pump: Pump = "generic",
    steering: Steering = None,
    controller: Controller = "edged",
    requests: Requests = True,
    meter: Meter = False,
    cold_start: ColdStart = False,
    settings: Settings = None,
    own_control: OwnControl = None,
    room_step_k: RoomStep = None,
    told: Told = "all",
    colder_k: Colder = 0,
    ochre: Ochre = None,
    emhass: Emhass = None,
    reference: Reference = None,
) -> None:
    """October to April in process, beside references at the same mean room temperature."""
    from hil.experiments.comparison import heating_season, run_and_report

    tariff = tariff or ("peak" if plant.startswith("boptest:") else "day-ahead")  # BOPTEST has its own.
    first, to_may = heating_season(prices, start_time(start, None))
    trial = Trial(
        plant=plant, energym=energym, mode=mode, **priced(prices, fee_per_kwh, tax_percent, tariff),
        weather=weather, start=first, hours=hours or to_may, seed=seed, controller=controller, requests=requests,
        pump=pump, steering=steering, meter=meter, cold_start=cold_start, in_process=True, own_control=own_control,
        room_step_k=room_step_k, told=told, colder_k=colder_k, ochre=ochre,
        emhass=emhass, references=references_named(reference), config=overrides(settings),
    )  # fmt: skip
    run_and_report({out: trial}, out, compare=True)


@app.command()
def study(
    plant: Plant = "builtin",
    energym: Energym = None,
    mode: Mode = "paper",
    inputs: Inputs = None,
    weather: Weather = None,
    start: Start = None,
    hours: Hours = 72,
    out: Out = Path("out/study"),
    broker: BrokerAt = None,
    in_process: InProcess = False,
) -> None:
    """The paper's five scenarios and the price-only controller, beside references as warm as the first."""
    from hil.experiments.comparison import run_and_report

    trial = Trial(plant, energym, mode, 1, inputs, weather=weather, start=start_time(start, inputs), hours=hours)
    trial = replace(trial, in_process=in_process, broker=broker_address(broker))
    trials = {out / f"scenario{number}": replace(trial, scenario=number) for number in SCENARIOS}
    trials[out / "prices-only"] = replace(trial, requests=False)
    run_and_report(trials, out, compare=True)


@app.command()
def baselines(
    only: Annotated[list[str] | None, typer.Option(help="Cases, such as light or stiebel-heavy.")] = None,
    prices: Prices = None,
    fee_per_kwh: Fee = None,
    tax_percent: Tax = None,
    start: Annotated[datetime | None, typer.Option(help="The first day. Default: 1 October.")] = None,
    hours: Annotated[float | None, typer.Option(min=24, help="Default: to the end of April.")] = None,
    out: Out = Path("out/baselines"),
) -> None:
    """A season's baselines against the meter, and its promises against a twin run with no requests."""
    from hil.experiments.baselines import run_baselines

    base = Trial(**priced(prices, fee_per_kwh, tax_percent), in_process=True)
    Console(width=160).print(run_baselines(base, only or (), start_time(start, None), hours, _folder(out)))


@app.command()
def backtests(
    prices: Annotated[Path, typer.Option(help="Market prices, laid over each run by day of the year.")],
    fee_per_kwh: Fee = None,
    tax_percent: Tax = None,
    hours: Annotated[float, typer.Option(min=120)] = 336,
    out: Out = Path("out/backtests"),
) -> None:
    """What `edged backtest` says of a home's record, beside what edged then saves on the same days."""
    from hil.experiments.backtests import run_backtests

    tariff = priced(prices, fee_per_kwh, tax_percent)
    Console(width=160).print(run_backtests(Trial(pump="luxtronik", hours=hours, in_process=True, **tariff), out))


@app.command()
def bench(
    cases: Annotated[list[Path] | None, typer.Option(help="Files of assessment cases. Default: built-in ones.")] = None,
    only: Annotated[list[str] | None, typer.Option(help="A part, such as steps, day, memory or growth.")] = None,
    baseline_cases: Annotated[int, typer.Option(min=1, help="How many cases of a file the slow baseline solves.")] = 30,
    against: Annotated[Path | None, typer.Option(exists=True, help="Another version's edged-hil, for `day`.")] = None,
    out: Out = Path("out/bench"),
) -> None:
    """Speed and memory, as ratios from one run. It writes bench.json."""
    from hil.bench.suite import run_suite

    path = _folder(out) / "bench.json"
    _write(run_suite(cases or (), only or (), baseline_cases, against), path)


@app.command()
def soak(
    days: Annotated[float, typer.Option(min=0.1, max=300)] = 30,
    faults: Annotated[int | None, typer.Option(min=1, help="Default: 17 a day.")] = None,
    seed: Annotated[int, typer.Option(min=0)] = 1,
    in_process: InProcess = False,
    out: Out = Path("out/soak"),
) -> None:
    """Seeded faults that overlap, in a lived-in home. It fails if a promise or a report does."""
    from hil.experiments.batch import side_by_side
    from hil.experiments.soak.run import soak as run_soak

    home: dict[str, Any] = {"plant": "home:light", "pump": "luxtronik", "pump_meter": True, "meter": True}
    home["in_process"] = in_process
    trial = Trial(hours=24 * days, seed=seed, start=datetime(2025, 11, 1, tzinfo=UTC).timestamp(), **home)
    count, folder = faults or round(17 * days), _folder(out)
    (results,) = side_by_side("Soaking", [lambda tick: asyncio.run(run_soak(trial, count, folder, tick))], trial.steps)
    _write(results, out / "soak.json", show=True)
    raise typer.Exit(bool(results["failures"]))


@app.command()
def fleet(
    sites: Annotated[int, typer.Option(min=1, max=5000, help="Up to 50, unless they are light.")] = 5,
    share: Annotated[float, typer.Option(min=0.01, max=1, help="Of the summed offers.")] = 0.8,
    out: Out = Path("out/fleet"),
    cluster: Annotated[
        bool, typer.Option("--cluster", help="Three NATS nodes. One is killed in the dispatch.")
    ] = False,
    light: Annotated[bool, typer.Option("--light", help="Sites with no building, on the cluster.")] = False,
) -> None:
    """Dispatch real daemons on different built-in houses together, against Mosquitto or a cluster."""
    from hil.bench.fleet import on_a_cluster
    from hil.experiments.fleet import run_fleet

    if sites > 50 and not light:
        raise InputError("--sites: each is a daemon of 150 MiB, so 50 is the limit; add --light for more")
    folder = _folder(out)
    results = asyncio.run(on_a_cluster(sites, share, folder) if light else run_fleet(sites, share, folder, cluster))
    _write(results, out / "fleet.json", show=True)
    raise typer.Exit(not results["met_in_every_step"] or bool(results.get("lost_or_doubled")))


@app.command()
def serve(
    plant: Plant = "builtin",
    energym: Energym = None,
    pump: Pump = "generic",
    weather: Weather = None,
    start: Annotated[datetime, typer.Option(help="The day whose weather it has.")] = datetime(2019, 1, 2, tzinfo=UTC),
    hours: Hours = 168,
    modbus_port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes a free one.")] = 5020,
    mqtt_port: Annotated[int, typer.Option(min=0, max=65535, help="Of the embedded broker.")] = 18830,
    broker: BrokerAt = None,
    out: Out = Path("out/serve"),
    openadr: Annotated[bool, typer.Option("--openadr", help="Also an OpenADR 3 server, with some events.")] = False,
    openadr_port: Annotated[int, typer.Option(min=0, max=65535)] = 8751,
    home_assistant: Annotated[
        Path | None, typer.Option(help="The environment that `make home-assistant` made.")
    ] = None,
    home_assistant_port: Annotated[int, typer.Option(min=0, max=65535)] = 18123,
    with_edged: Annotated[
        bool, typer.Option("--with-edged", help="Also edged itself, for an aggregator to try.")
    ] = False,
) -> None:
    """Leave the simulated devices running on loopback, for outside clients."""
    from hil.experiments.serve import Ports
    from hil.experiments.serve import serve as serve_devices

    if home_assistant and with_edged:
        raise InputError("--with-edged: it cannot be combined with --home-assistant")
    if home_assistant:
        plant, pump = "home:light" if plant == "builtin" else plant, "thermostat"
    trial = Trial(plant, energym, weather=weather, start=start_time(start, None), hours=hours, seed=0, pump=pump)
    trial = replace(trial, meter=True, broker=broker_address(broker), real_time_step_s=STEP_S)
    ports = Ports(modbus_port, mqtt_port, openadr_port if openadr else None, home_assistant_port)
    asyncio.run(serve_devices(trial, ports, _folder(out), home_assistant, with_edged))
