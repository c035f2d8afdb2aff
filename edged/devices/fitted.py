"""Which of a profile's optional points this device has."""

import math
from collections.abc import Callable, Iterable

_IGNORED_FOR_S = 3600  # Each request that a device ignores holds up the poll for two time-outs.


class Fitted:
    """An optional point is taken to be absent until it has given a plausible value."""

    def __init__(self, optional: Iterable[str]) -> None:
        self.unseen = set(optional)
        self._only_value: dict[str, float] = {}
        self._ignored_at: dict[str, float] = {}

    def saw(self, signal: str, value: float | None) -> None:
        if value is not None and signal in self.unseen:
            self.unseen.remove(signal)
            self._only_value[signal] = value
        elif value is not None and self._only_value.get(signal, value) != value:
            del self._only_value[signal]

    def has(self, signal: str, problem_of: Callable[[str], str | None]) -> bool:
        """A temperature that has never moved is taken for a controller's stand-in for a missing sensor."""
        return signal not in self.unseen and not (signal in self._only_value and problem_of(signal) == "frozen")

    def ignored(self, signal: str, now: float) -> None:
        self._ignored_at[signal] = now

    def worth_asking(self, signal: str, now: float) -> bool:
        return signal in self.unseen and now - self._ignored_at.get(signal, -math.inf) >= _IGNORED_FOR_S
