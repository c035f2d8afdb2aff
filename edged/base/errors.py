"""The one error that users are meant to see."""

import contextlib
from collections.abc import Iterator

from pydantic import ValidationError


class InputError(ValueError):
    """Something a user gave is wrong. The message names the cause, and is shown without a traceback."""


@contextlib.contextmanager
def faults_in(source: object = "") -> Iterator[None]:
    """Name the source in front of an InputError. A failed validation becomes one, about its first wrong field."""
    try:
        yield
    except ValidationError as error:
        fault = error.errors(include_url=False, include_input=False)[0]
        field = ".".join(str(part)[:64] for part in fault["loc"])
        parts = (str(source), field, fault["msg"].removeprefix("Value error, "))
        raise InputError(": ".join(filter(None, parts))) from None
    except InputError as error:
        raise InputError(f"{source}: {error}" if source else str(error)) from None


@contextlib.contextmanager
def file_faults(source: object = None, advice: str = "") -> Iterator[None]:
    """A file that cannot be read or written becomes an InputError."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{source or error.filename or 'the disk'}: {error.strerror}{advice}") from None
