"""How the published baselines have compared with the meter, and the correction that follows from that."""

from dataclasses import dataclass, replace

import numpy as np

from edged.base import DAY_S, HOUR_S, Array, Mask
from edged.control.building import History

_CORRECTS_AFTER_S = DAY_S
_GROUPS_AT = np.array([0.3, 0.55, 0.75, 0.9])  # Steps are put in order, and parted into groups at these shares.
_LEAST_MEAN_W = 10.0
_WHOLE_HOUR = 0.75


@dataclass(frozen=True)
class Accuracy:
    """Of the steps with a published baseline, a metered import, and no request or limit."""

    hours: float = 0.0
    mean_import_w: float | None = None
    bias_w: float | None = None  # Above zero, the baseline was too high.
    bias: float | None = None  # The same, as a share of the mean import.
    hourly_error: float | None = None  # The RMS error of hourly means, as such a share.


@dataclass(frozen=True)
class Correction:
    """By how much the import has passed the plan, at several levels of planned power.

    `shares` is how much of that was imported in the end, at several temperatures of the room.
    """

    levels_w: tuple[float, ...] = (0.0,)
    added_w: tuple[float, ...] = (0.0,)
    rooms_c: tuple[float, ...] = (0.0,)
    shares: tuple[float, ...] = (1.0,)

    def expected_w(self, planned_w: Array, room_c: Array) -> Array:
        """Past the highest level, a plan that has been too high is taken to be so in proportion."""
        added_w = np.interp(planned_w, self.levels_w, self.added_w)
        beyond = np.maximum(planned_w / max(self.levels_w[-1], 1), 1)
        share = np.interp(room_c, self.rooms_c, self.shares)
        return np.asarray(share * np.maximum(planned_w + np.minimum(added_w, added_w * beyond), 0))


def _audited(history: History) -> Array:
    """Each step's import, or NaN if it does not count."""
    counts = np.isfinite(history.column("planned_w") + history.column("baseline_w"))
    return np.where(counts & np.isnan(history.column("cap_w")), history.column("import_w"), np.nan)


def accuracy_in(history: History) -> Accuracy:
    import_w = _audited(history)
    if not (known := np.isfinite(import_w)).any():
        return Accuracy()
    errors_w, mean_w = (history.column("baseline_w") - import_w)[known], float(import_w[known].mean())
    hours = ((history.times[known] // HOUR_S) - history.start // HOUR_S).astype(int)
    counts, sums_w = np.bincount(hours), np.bincount(hours, errors_w)
    whole, has_load = counts * history.step_s >= _WHOLE_HOUR * HOUR_S, mean_w >= _LEAST_MEAN_W
    hourly_w = sums_w[whole] / counts[whole]
    return Accuracy(
        hours=round(len(errors_w) * history.step_s / HOUR_S, 2),
        mean_import_w=round(mean_w, 1),
        bias_w=round(float(errors_w.mean()), 1),
        bias=round(float(errors_w.mean()) / mean_w, 4) if has_load else None,
        hourly_error=round(float(np.sqrt(np.mean(hourly_w**2))) / mean_w, 4) if has_load and whole.any() else None,
    )


def _groups(values: Array, weights: Array | None = None) -> list[Mask]:
    bounds = np.quantile(values, _GROUPS_AT, weights=weights, method="linear" if weights is None else "inverted_cdf")
    group_of = np.unique(bounds).searchsorted(values)
    return [group_of == group for group in np.unique(group_of)]


def correction_from(history: History) -> Correction:
    known = np.isfinite(import_w := _audited(history))
    if known.sum() * history.step_s < _CORRECTS_AFTER_S:
        return Correction()
    planned_w, import_w = history.column("planned_w")[known], import_w[known]
    groups = _groups(planned_w)
    levels_w = tuple(float(planned_w[group].mean()) for group in groups)
    return Correction(levels_w, tuple(float((import_w - planned_w)[group].mean()) for group in groups))


def correction_by_the_room(history: History) -> Correction:
    """For a pump that is only switched. By itself it draws less in a warm room, which is when most is offered."""
    correction, import_w = correction_from(history), _audited(history)
    expected_w = correction.expected_w(history.column("planned_w"), history.room_c)
    known = np.isfinite(import_w + history.room_c) & (expected_w >= _LEAST_MEAN_W)
    if known.sum() * history.step_s < _CORRECTS_AFTER_S:
        return correction
    room_c, expected_w, import_w = history.room_c[known], expected_w[known], import_w[known]
    groups = _groups(room_c, expected_w)
    rooms_c = tuple(float(np.average(room_c[group], weights=expected_w[group])) for group in groups)
    shares = tuple(float(import_w[group].sum() / expected_w[group].sum()) for group in groups)
    return replace(correction, rooms_c=rooms_c, shares=shares)
