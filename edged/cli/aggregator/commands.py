"""`edged aggregator`: the names and flags of the reference aggregator."""

import asyncio
import json
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

if TYPE_CHECKING:
    from edged.cli.aggregator.trading import Span, Trader

app = typer.Typer(no_args_is_help=True)

Site = Annotated[str, typer.Argument(help="The site's id.")]
Start = Annotated[str | None, typer.Option(help="A time with its zone, or minutes from now as +90. Default: soon.")]
Minutes = Annotated[float, typer.Option(min=0.01, max=480, help="The window's length.")]
Kilowatts = Annotated[float | None, typer.Option("--kw", min=0, help="The reduction in each step.")]
Wait = Annotated[bool, typer.Option("--wait", help="Stay for the reports, and print promised against delivered.")]
Up = Annotated[bool, typer.Option("--up", help="Ask for more import, not less.")]
SettleS = Annotated[int | None, typer.Option(min=1, help="A request holds as a mean over so many seconds.")]
Price = Annotated[
    float | None, typer.Option("--price-per-kwh", min=0, max=1e6, help="What you pay. Dearer sites are left out.")
]
BestEffort = Annotated[bool, typer.Option("--best-effort", help="Also take reductions that are only expected.")]
Book = Annotated[Path, typer.Option(help="The record of your requests, which `settle` reads.")]
_BOOK = Path("edged-requests.jsonl")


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
    """A reference aggregator: watch offers, query, request and cancel; price, dispatch and settle a fleet."""
    hosts = host or ["127.0.0.1"]
    where = {"host": hosts[0]} if len(hosts) == 1 and hosts[0].count(":") != 1 else {"hosts": hosts}
    context.obj = {name: value for name, value in context.params.items() if name != "host"} | where


def _trade(context: typer.Context, action: "Callable[[Trader], Awaitable[int]]") -> None:
    from edged.cli.aggregator.trading import trade

    raise typer.Exit(asyncio.run(trade(context.obj, action)))


def _span(start: str | None, minutes: float, up: bool, settle_s: int | None) -> "Span":
    from edged.cli.aggregator.trading import Span

    return Span(start, minutes, "up" if up else "down", settle_s)


@app.command()
def watch(
    context: typer.Context, seconds: Annotated[float | None, typer.Option(help="Default: until stopped.")] = None
) -> None:
    """Print each site's status, offers, responses and reports."""
    _trade(context, lambda trader: trader.watch(seconds))


@app.command()
def query(
    context: typer.Context,
    site: Site,
    start: Start = None,
    minutes: Minutes = 120,
    up: Up = False,
    settle_s: SettleS = None,
) -> None:
    """Ask a site what it could give up in a later window."""
    _trade(context, lambda trader: trader.query(site, _span(start, minutes, up, settle_s)))


@app.command()
def portfolio(
    context: typer.Context,
    start: Start = None,
    minutes: Minutes = 120,
    up: Up = False,
    settle_s: SettleS = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print each whole curve as JSON.")] = False,
    plot: Annotated[Path | None, typer.Option(help="Draw the curves into this SVG file.")] = None,
) -> None:
    """What all sites can give in each half-hour, and at what price. With --start they are queried first."""
    if plot and plot.suffix.lower() != ".svg":
        raise typer.BadParameter("--plot: the file's name must end in .svg")
    _trade(context, lambda trader: trader.portfolio(_span(start, minutes, up, settle_s), as_json, plot))


@app.command()
def request(
    context: typer.Context,
    site: Site,
    kw: Kilowatts = None,
    start: Start = None,
    minutes: Minutes = 60,
    wait: Wait = False,
    up: Up = False,
    settle_s: SettleS = None,
    price: Price = None,
    best_effort: BestEffort = False,
    book: Book = _BOOK,
) -> None:
    """Ask one site for a reduction; by default for all that it offers. With --start it is queried first."""
    from edged.market.dispatch import Terms

    span, terms = _span(start, minutes, up, settle_s), Terms(price, best_effort)
    _trade(context, lambda trader: trader.dispatch(site, kw, None, span, terms, book, wait))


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
    up: Up = False,
    settle_s: SettleS = None,
    price: Price = None,
    best_effort: BestEffort = False,
    stagger_minutes: Annotated[
        float, typer.Option(min=0, max=120, help="Let the sites go one by one, over this time.")
    ] = 30,
    book: Book = _BOOK,
) -> None:
    """Meet a target from the cheapest offers. With --start the sites are queried first."""
    from edged.market.dispatch import Terms

    if (kw is None) == (share is None):
        raise typer.BadParameter("give either --kw or --share")
    span, terms = _span(start, minutes, up, settle_s), Terms(price, best_effort, 60 * stagger_minutes)
    _trade(context, lambda trader: trader.dispatch(None, kw, share, span, terms, book, wait))


@app.command()
def settle(
    context: typer.Context,
    baseline: Annotated[
        Literal["edged", "past"], typer.Option(help="The offer's, or the mean of ten earlier like days.")
    ] = "edged",
    book: Book = _BOOK,
    out: Annotated[Path, typer.Option(help="A CSV file, with a row for each request.")] = Path("settlement.csv"),
) -> None:
    """Write what each site is owed for the requests in the book that have ended."""
    from edged.cli.aggregator import settling

    if out.resolve() == book.resolve():
        raise typer.BadParameter("--out would overwrite the book")
    _trade(context, lambda trader: settling.settle(trader.aggregator, book, baseline, out))


@app.command()
def contract() -> None:
    """Print the contract as an AsyncAPI document."""
    from edged.market.contract import asyncapi

    print(json.dumps(asyncapi(), indent=1))
