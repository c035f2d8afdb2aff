"""When entities were last reported. A value that is repeated sends no event, so this must be asked for."""

import contextlib
import math
from collections.abc import Callable, Sequence

import msgspec

from edged.base import HOUR_S, InputError
from edged.home_assistant.link import Home

_LISTS_EVERY_S = 30


class LastReported:
    """Only a template is sure to see the true time. Where none is rendered, the list of states is the best there is."""

    def __init__(self, home: Home, monotonic: Callable[[], float]) -> None:
        self._home, self._monotonic = home, monotonic
        self._refused_at = self._listed_at = -math.inf

    async def of(self, entities: Sequence[str]) -> dict[str, str]:
        """As far as it can be told. The configuration lets nothing but letters, digits and _ into an entity's id."""
        if self._monotonic() - self._refused_at >= HOUR_S:
            with contextlib.suppress(InputError, ValueError):
                template = "|".join(f"{{{{ states['{entity}'].last_reported.isoformat() }}}}" for entity in entities)
                return dict(zip(entities, (await self._home.rendered(template)).split("|"), strict=True))
            self._refused_at = self._monotonic() if self._home.connected.is_set() else -math.inf
        if self._monotonic() - self._listed_at >= _LISTS_EVERY_S:
            self._listed_at = self._monotonic()
            with contextlib.suppress(InputError, msgspec.DecodeError):
                return {one.entity: str(one.reported) for one in await self._home.all_states(only_watched=True)}
        return {}
