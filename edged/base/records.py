"""Changed copies of frozen dataclasses, of which the fast step makes dozens."""

import dataclasses
from functools import cache
from typing import TYPE_CHECKING, Any


@cache
def _plain_fields(kind: Any) -> int | None:
    return None if hasattr(kind, "__post_init__") else len(dataclasses.fields(kind))


def _replace(record: Any, /, **changes: Any) -> Any:
    """`dataclasses.replace`, without setting each field again. That takes five times as long."""
    kind: Any = type(record)
    values = record.__dict__ | changes
    if len(values) != _plain_fields(kind):  # A name is unknown, or the record has cached what follows from its fields.
        return dataclasses.replace(record, **changes)
    changed = object.__new__(kind)
    object.__setattr__(changed, "__dict__", values)
    return changed


if TYPE_CHECKING:  # mypy checks the fields' names and types only for this one.
    from dataclasses import replace as replace
else:
    replace = _replace
