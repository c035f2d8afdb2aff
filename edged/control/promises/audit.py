"""How the published baselines have compared with the meter, and the correction that follows from that."""

from dataclasses import dataclass

import numpy as np

from edged.base import DAY_S, HOUR_S, Array, Mask
from edged.control.building import History

_CORRECTS_AFTER_S = DAY_S
_GROUPS = 6  # Of equal size, by the planned power. Each then has hours of record after a day.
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
    """By how much the import has passed the plan, at several levels of planned power."""

    levels_w: tuple[float, ...] = (0.0,)
    added_w: tuple[float, ...] = (0.0,)

    def expected_w(self, planned_w: Array) -> Array:
        """Past the highest level, a plan that has been too high is taken to be so in proportion."""
        added_w = np.interp(planned_w, self.levels_w, self.added_w)
        beyond = np.maximum(planned_w / max(self.levels_w[-1], 1), 1)
        return np.asarray(np.maximum(planned_w + np.minimum(added_w, added_w * beyond), 0))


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


def _groups(values: Array) -> list[Mask]:
    group_of = np.unique(np.quantile(values, np.linspace(0, 1, _GROUPS + 1)[1:-1])).searchsorted(values)
    return [group_of == group for group in np.unique(group_of)]


def correction_from(history: History) -> Correction:
    known = np.isfinite(import_w := _audited(history))
    if known.sum() * history.step_s < _CORRECTS_AFTER_S:
        return Correction()
    planned_w, import_w = history.column("planned_w")[known], import_w[known]
    groups = _groups(planned_w)
    levels_w = tuple(float(planned_w[group].mean()) for group in groups)
    return Correction(levels_w, tuple(float((import_w - planned_w)[group].mean()) for group in groups))
