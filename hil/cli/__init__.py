"""The `edged-hil` command."""

from edged.cli import run_command


def main() -> None:
    from hil.cli.commands import app

    try:
        run_command(app)
    except ModuleNotFoundError as error:
        raise SystemExit(f"error: the harness needs {error.name}; install edged with its extra: edged[hil]") from None
