"""The `edged-hil` command."""

from edged.cli import run_command


def main() -> None:
    try:
        run_command("hil.cli.commands")
    except ModuleNotFoundError as error:
        raise SystemExit(f"error: the harness needs {error.name}; install edged with its extra: edged[hil]") from None
