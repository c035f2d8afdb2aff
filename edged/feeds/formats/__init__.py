"""One module for each service's format. Its `SOURCE` is all that makes it known to the rest of edged."""

import pkgutil
from functools import cache
from importlib import import_module

from edged.feeds.source import Source

_OF_NO_FORMAT = (
    Source("file", needs=("file",)),
    Source("time_of_use", "price_per_kwh", ("price_per_kwh",)),
    Source("pvlib", "pv_w", ("peak_power_w",), needs_place=True),
)


@cache
def sources() -> dict[str, Source]:
    """edged's own format comes first, so that no other takes a document of it."""
    found = [import_module(f"{__name__}.{module.name}").SOURCE for module in pkgutil.iter_modules(__path__)]
    return {source.name: source for source in (*sorted(found, key=lambda one: bool(one.request)), *_OF_NO_FORMAT)}
