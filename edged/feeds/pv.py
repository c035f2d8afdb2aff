"""PV output from the weather, with pvlib. It is heavy to import, so only a worker process calls this."""

import numpy as np

from edged.base import Array

_LOSSES = 0.14  # The default of NREL's PVWatts: soiling, wiring, mismatch and ageing.
_PER_K = -0.004


def pv_power_w(
    times: Array,
    ghi_w_m2: Array,
    outdoor_c: Array,
    place: tuple[float, float],
    peak_w: float,
    tilt: float,
    azimuth: float,
) -> Array:
    """Split global radiation (Erbs), turn it onto the panels, warm them (Faiman), and apply PVWatts."""
    import pandas as pd
    import pvlib

    index = pd.to_datetime(times, unit="s", utc=True)
    sun = pvlib.solarposition.get_solarposition(index, *place, altitude=0)
    ghi = pd.Series(ghi_w_m2, index)
    parts = pvlib.irradiance.erbs(ghi, sun.zenith, index)
    on_panel = pvlib.irradiance.get_total_irradiance(
        tilt, azimuth, sun.apparent_zenith, sun.azimuth, parts.dni, ghi, parts.dhi
    ).poa_global
    direct_w = pvlib.pvsystem.pvwatts_dc(on_panel, pvlib.temperature.faiman(on_panel, outdoor_c), peak_w, _PER_K)
    return np.asarray(np.clip(direct_w.to_numpy() * (1 - _LOSSES), 0, peak_w))


def sun_under_clouds(times: Array, cover: Array, place: tuple[float, float]) -> Array:
    """Global radiation under a clear sky (Haurwitz), less what that share of cloud takes (Kasten and Czeplak)."""
    import pandas as pd
    import pvlib

    sun = pvlib.solarposition.get_solarposition(pd.to_datetime(times, unit="s", utc=True), *place, altitude=0)
    return np.asarray(
        pvlib.clearsky.haurwitz(sun.apparent_zenith).ghi.to_numpy() * (1 - 0.75 * cover.clip(0, 1) ** 3.4)
    )
