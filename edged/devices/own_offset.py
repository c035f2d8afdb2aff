"""The owner's own offset on the heating curve, or set point, which shares its place with edged's.

Whatever is found there, and was not written by edged, is the owner's. So each value is on disk before it is written,
and stays there after it has been replaced: a device that restarts may bring an old one back.
The record is a file of its own, so that `edged release` can use it beside a damaged database.
"""

import os
import time
from pathlib import Path
from typing import Literal

import structlog
from pydantic import BaseModel, ValidationError

from edged.base import DAY_S

log = structlog.get_logger()

FILE_NAME = "offset.json"
_MOST_EARLIER = 256
_EARLIER_COUNT_FOR_S = 7 * DAY_S  # After a longer stop, a value is more likely to be the owner's.


class _Record(BaseModel, frozen=True, allow_inf_nan=False):
    version: Literal[1] = 1
    own_k: float = 0.0
    configured_k: float | None = None
    written_k: tuple[float, ...] = ()  # Values of edged's that the register may hold.
    earlier_k: tuple[float, ...] = ()  # Those that it has held.


class OwnOffset:
    def __init__(
        self, configured_k: float | None, folder: Path | None = None, may_be_moved: bool = False, name: str = FILE_NAME
    ) -> None:
        """`may_be_moved`: with no record, what is in the register is edged's."""
        self._file = folder and folder / name
        self._stored: _Record | None = None
        self.is_read_only = False
        self.problem: str | None = None  # The offset must then be left as it is.
        try:
            self._stored = _Record.model_validate_json(self._file.read_bytes()) if self._file else None
        except FileNotFoundError:
            pass
        except PermissionError as error:
            self.problem = f"{self._file}: {error.strerror}; the service's state needs sudo"
        except (OSError, ValidationError):
            may_be_moved = True
        self._record, self._was_found = self._stored or _Record(), False
        self._overruled_k: float | None = None
        if self._file and self._stored and time.time() - self._file.stat().st_mtime > _EARLIER_COUNT_FOR_S:
            self._change(earlier_k=())
        # A key that is new, or has changed, outranks what was found.
        self.is_told = configured_k not in (None, self._record.configured_k)
        self._doubts = self.is_told or (may_be_moved and not self._stored)
        self._change(configured_k=configured_k, own_k=configured_k if self.is_told else self._record.own_k)

    def beside(self, name: str) -> "OwnOffset":
        """The record of another setting, in the same folder."""
        other = OwnOffset(None, self._file and self._file.parent, name=name)
        other.is_read_only = self.is_read_only
        return other

    @property
    def k(self) -> float:
        return self._record.own_k

    @property
    def is_known(self) -> bool:
        return self._stored is not None or self._was_found or self.is_told

    def forget(self) -> None:
        """Whatever is found next is the owner's."""
        self._doubts = False
        self._change(written_k=(), earlier_k=())

    def holds(self, present_k: float) -> bool:
        """Whether that value is one that edged wrote."""
        return present_k in self._record.written_k

    def takes_back(self, present_k: float, is_explained: bool, deep_k: float) -> bool:
        """Whether this is an earlier value of edged's that has come back. If so it is edged's again.

        `is_explained`: by a restart or a late echo. Otherwise the owner may have chosen the same value. Then it
        is taken back only if it is more than `deep_k` below theirs, which would cool the house, and only once.
        """
        if present_k == self.k or present_k not in self._record.earlier_k or self._doubts:
            return False
        if not is_explained:
            if present_k >= self.k - deep_k or present_k == self._overruled_k:
                return False
            self._overruled_k = present_k
        log.info("earlier_value_is_back", value=present_k)
        self.may_hold(present_k)
        return True

    @property
    def was_ever_moved(self) -> bool:
        return self.is_moved or bool(self._record.earlier_k)

    @property
    def is_moved(self) -> bool:
        return self._doubts or bool(self._record.written_k)

    def _change(self, **fields: object) -> None:
        self._record = self._record.model_copy(update=fields)

    def _saved(self) -> bool:
        held_k = dict.fromkeys(value for value in (*self._record.earlier_k, *self._record.written_k) if value != self.k)
        self._change(earlier_k=tuple(held_k)[-_MOST_EARLIER:])
        if self._file and self._record != self._stored and not self.is_read_only:
            try:
                with (draft := self._file.with_suffix(".new")).open("w") as file:
                    print(self._record.model_dump_json(), file=file, flush=True)
                    os.fsync(file.fileno())
                draft.replace(self._file)
            except OSError:
                return False
            self._stored = self._record
        return True

    def found(self, present_k: float, could_be_set: bool) -> None:
        """The register has been read."""
        if present_k != self.k and (self._doubts or not could_be_set or present_k in self._record.written_k):
            self._change(written_k=self._record.written_k if present_k in self._record.written_k else (present_k,))
        else:
            if present_k != self.k:
                log.info("owners_value_found", value=present_k)
            self._change(own_k=present_k, written_k=())
        self._doubts, self._was_found = False, True
        self._saved()

    def may_hold(self, *written_k: float) -> bool:
        """Note that it may hold any of these from now on. False if that cannot be stored."""
        self._change(written_k=tuple(sorted(set(written_k))))
        self._doubts = False
        return self._saved()
