"""The one error that users are meant to see."""

from pydantic import ValidationError


class InputError(ValueError):
    """Something a user gave is wrong. The message names the cause, and is shown without a traceback."""


def first_fault(error: ValidationError) -> str:
    """Say in one line which field of a validated document is wrong, and how."""
    fault = error.errors(include_url=False, include_input=False)[0]
    where = ".".join(str(part)[:64] for part in fault["loc"])
    what = fault["msg"].removeprefix("Value error, ")
    return f"{where}: {what}" if where else what
