"""What `street.json` holds, and how two of them differ."""

from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, FiniteFloat, ValidationError, computed_field

from edged.base import InputError
from edged.files import MIB, read_text

_LARGEST = 200 * MIB


class Figures(BaseModel):
    """One run's scored days. It has the other keys of `kpis.json` too."""

    model_config = ConfigDict(extra="allow")

    cost: FiniteFloat
    alone_cost: FiniteFloat  # Of the pump alone, at this run's mean temperature.
    mean_room_c: FiniteFloat
    min_room_c: FiniteFloat
    discomfort_kh: FiniteFloat
    below_band_kh: FiniteFloat
    tank_cold_h: FiniteFloat | None = None
    backup_kwh: FiniteFloat
    compressor_starts: int
    writes: int
    peak_import_kwh: FiniteFloat
    promised_kwh: FiniteFloat
    requests_accepted: int
    requests_delivered: int

    @computed_field  # type: ignore[prop-decorator]
    @property
    def saving_percent(self) -> float:
        return round(100 * (1 - self.cost / self.alone_cost), 2) if self.alone_cost > 0 else 0.0


class HomeResult(BaseModel):
    about: dict[str, Any]
    groups: dict[str, str]
    days: FiniteFloat = Field(gt=0)  # That are scored.
    runs: dict[str, Figures]  # `ours` is the controller's, `selling` its run with requests; the rest are references.
    extras: dict[str, Any]


class Results(BaseModel):
    version: Literal[1] = 1
    controller: str
    homes: dict[str, HomeResult] = Field(min_length=1)


class Change(BaseModel):
    before: HomeResult
    after: HomeResult


def read_results(path: Path) -> Results:
    try:
        results = Results.model_validate_json(read_text(path / "street.json" if path.is_dir() else path, _LARGEST))
    except ValidationError as error:
        why = ": ".join([*map(str, (first := error.errors()[0])["loc"]), first["msg"]])
        raise InputError(f"{path}: it is not what `edged-hil street` writes ({why})") from None
    if lacking := [name for name, home in results.homes.items() if not {"ours", "pump"} <= home.runs.keys()]:
        raise InputError(f"{path}: the home {lacking[0]} lacks the run `ours` or `pump`")
    return results


def changes(before: Results, after: Results) -> dict[str, Change]:
    """Of the homes that both have. The pump alone must have cost the same in both, or the street itself has changed."""
    both = {
        name: Change(before=before.homes[name], after=home)
        for name, home in after.homes.items()
        if name in before.homes
    }
    if not both:
        raise InputError("the two have no home in common; run both with the same --seed and --days")
    for name, change in both.items():
        old, new = change.before.runs["pump"].cost, change.after.runs["pump"].cost
        if change.before.about != change.after.about:
            raise InputError(f"{name} is not the same home in both; run both with the same --seed and --days")
        if abs(new - old) > 0.005 * abs(old):
            raise InputError(
                f"{name}: the pump alone cost {old:.2f} in one and {new:.2f} in the other; "
                "run both with the same harness and prices"
            )
    return both
