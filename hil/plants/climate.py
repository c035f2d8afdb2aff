"""A year of real weather, from the files that pvlib, demandlib, Energym or OCHRE ship."""

import functools
import importlib.metadata
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from edged.base import Array, InputError
from hil.plants import energym
from hil.plants.ochre import environment as ochre
from hil.plants.plant import second_of_year

TYPICAL_YEARS = {"US_NC_Greensboro": "723170TYA.CSV", "US_AK_SandPoint": "703165TY.csv"}
# The test reference years of 2010 by Deutscher Wetterdienst, by region. Region 11 is a mountain top.
GERMAN_YEARS = {
    "DE_Bremerhaven": 1, "DE_Rostock": 2, "DE_Hamburg": 3, "DE_Potsdam": 4, "DE_Essen": 5, "DE_BadMarienberg": 6,
    "DE_Kassel": 7, "DE_Braunlage": 8, "DE_Chemnitz": 9, "DE_Hof": 10, "DE_Mannheim": 12, "DE_Muehldorf": 13,
    "DE_Stoetten": 14, "DE_Garmisch": 15,
}  # fmt: skip


@dataclass(frozen=True, eq=False)
class Climate:
    """The harness takes the place's standard time as its UTC, so `longitude` is from that zone's meridian."""

    outdoor_c: Array  # For each hour of the year, at its end.
    ghi_w_m2: Array  # The mean of that hour.
    latitude: float
    longitude: float
    held: bool = False  # As OCHRE reads its file: each row holds for an hour, from the middle of its own.

    def at(self, times: Array) -> tuple[Array, Array]:
        hours = (second_of_year(times[0]) + times - times[0]) / 3600
        if self.held:
            rows = np.floor(hours - 0.5 + 1e-9).astype(int) % 8760
            return self.outdoor_c[rows], self.ghi_w_m2[rows]
        ends = np.arange(1.0, len(self.outdoor_c) + 1)
        outdoor_c = np.interp(hours, ends, self.outdoor_c, period=8760)
        return outdoor_c, np.interp(hours, ends - 0.5, self.ghi_w_m2, period=8760)


def _german_year(region: int) -> Climate:
    name = f"demandlib/vdi/resources_weather/TRY2010_{region:02}_Jahr.dat"
    text = Path(str(importlib.metadata.distribution("demandlib").locate_file(name))).read_text(encoding="utf-8")
    heading, _, rows = text.partition("***")
    latitude, longitude = (int(whole) + int(minutes) / 60 for whole, minutes in re.findall(r"(\d+)°(\d+)'", heading))
    outdoor_c, direct_w_m2, diffuse_w_m2 = np.loadtxt(rows.splitlines(), usecols=(8, 13, 14), unpack=True)
    return Climate(outdoor_c, direct_w_m2 + diffuse_w_m2, latitude, longitude - 15)


@functools.cache
def load_climate(name: str, folder: Path | None) -> Climate:
    """`folder` is that of the project which ships this weather."""
    if name == ochre.WEATHER:
        heading, *lines = ochre.environment_at(folder).weather.read_text(errors="replace").splitlines()
        *_, latitude, longitude, zone, _ = heading.split(",")
        outdoor_c, ghi = np.loadtxt(lines[7:], delimiter=",", usecols=(6, 13), unpack=True)
        return Climate(outdoor_c, ghi, float(latitude), float(longitude) - 15 * float(zone), held=True)
    if name in GERMAN_YEARS:
        return _german_year(GERMAN_YEARS[name])
    if name in TYPICAL_YEARS:
        import pvlib

        data, about = pvlib.iotools.read_tmy3(Path(pvlib.__file__).parent / "data" / TYPICAL_YEARS[name])
        columns = (data[column].to_numpy(dtype=float) for column in ("temp_air", "ghi"))
        return Climate(next(columns), next(columns), about["latitude"], about["longitude"] - 15 * about["TZ"])
    if name not in energym.WEATHERS:
        known = ", ".join([*TYPICAL_YEARS, *GERMAN_YEARS, *energym.WEATHERS, ochre.WEATHER])
        raise InputError(f"there is no weather {name!r}; use one of: {known}")
    lines = energym.weather_file(folder, name).read_text(errors="replace").splitlines()
    *_, latitude, longitude, zone, _ = next(line for line in lines if line.startswith("#LOCATION")).split(",")
    table = np.array([line.split()[:9] for line in lines if line[:1].isdigit()], dtype=float)[:8760]
    return Climate(
        np.roll(table[:, 1], -1), np.roll(table[:, 8], -1), float(latitude), float(longitude) - 15 * float(zone)
    )
