"""`edged aggregator`: the names and flags of the reference aggregator."""

import asyncio
import json
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from edged.cli.aggregator.trading import Trader

app = typer.Typer(no_args_is_help=True)

Site = Annotated[str, typer.Argument(help="The site's id.")]
Start = Annotated[str | None, typer.Option(help="A time with its zone, or minutes from now as +90. Default: soon.")]
Minutes = Annotated[float, typer.Option(min=0.01, max=480, help="The window's length.")]
Kilowatts = Annotated[float | None, typer.Option("--kw", min=0, help="The reduction in each step.")]
Wait = Annotated[bool, typer.Option("--wait", help="Stay for the reports, and print promised against delivered.")]


@app.callback()
def aggregator(
    context: typer.Context,
    host: Annotated[list[str] | None, typer.Option(help="HOST or HOST:PORT. Repeat it for a cluster.")] = None,
    port: int | None = None,
    tls: bool = False,
    ca_file: Path | None = None,
    cert_file: Path | None = None,
    key_file: Path | None = None,
    username: str | None = None,
    password_file: Path | None = None,
    allow_plain_text: bool = False,
    timeout: Annotated[float, typer.Option(min=0.1, help="Seconds for which a message is repeated.")] = 60,
) -> None:
    """A reference aggregator: watch offers, query, request, cancel, and dispatch a fleet."""
    hosts = host or ["127.0.0.1"]
    where = {"host": hosts[0]} if len(hosts) == 1 and hosts[0].count(":") != 1 else {"hosts": hosts}
    context.obj = {name: value for name, value in context.params.items() if name != "host"} | where


def _trade(context: typer.Context, action: "Callable[[Trader], Awaitable[int]]") -> None:
    from edged.cli.aggregator.trading import trade

    raise typer.Exit(asyncio.run(trade(context.obj, action)))


@app.command()
def watch(
    context: typer.Context, seconds: Annotated[float | None, typer.Option(help="Default: until stopped.")] = None
) -> None:
    """Print each site's status, offers, responses and reports."""
    _trade(context, lambda trader: trader.watch(seconds))


@app.command()
def query(context: typer.Context, site: Site, start: Start = None, minutes: Minutes = 120) -> None:
    """Ask a site what it could give up in a later window."""
    _trade(context, lambda trader: trader.query(site, start, minutes))


@app.command()
def request(
    context: typer.Context,
    site: Site,
    kw: Kilowatts = None,
    start: Start = None,
    minutes: Minutes = 60,
    wait: Wait = False,
) -> None:
    """Ask one site for a reduction; by default for all that it offers. With --start it is queried first."""
    _trade(context, lambda trader: trader.dispatch(site, kw, None, start, minutes, wait))


@app.command()
def cancel(context: typer.Context, site: Site, request_id: str) -> None:
    """Cancel a request."""
    _trade(context, lambda trader: trader.cancel(site, request_id))


@app.command()
def dispatch(
    context: typer.Context,
    kw: Kilowatts = None,
    share: Annotated[float | None, typer.Option(min=0, max=1, help="In place of --kw: of the summed offers.")] = None,
    start: Start = None,
    minutes: Minutes = 60,
    wait: Wait = False,
) -> None:
    """Spread a target over all sites' offers. With --start they are queried first."""
    if (kw is None) == (share is None):
        raise typer.BadParameter("give either --kw or --share")
    _trade(context, lambda trader: trader.dispatch(None, kw, share, start, minutes, wait))


@app.command()
def contract() -> None:
    """Print the contract as an AsyncAPI document."""
    from edged.market.contract import asyncapi

    print(json.dumps(asyncapi(), indent=1))
