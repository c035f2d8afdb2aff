"""What the harness needs of a simulated building, and the time by which it lives."""

from collections.abc import Callable
from datetime import UTC, datetime
from typing import NamedTuple, Protocol, runtime_checkable

Weather = Callable[[float], tuple[float, float]]  # The outdoor temperature and the sun at a time.
YEAR_S = 365 * 86400


def second_of_year(time: float) -> float:
    """Weather files, and most FMUs, count time from New Year."""
    return (time - datetime(datetime.fromtimestamp(time, UTC).year, 1, 1, tzinfo=UTC).timestamp()) % YEAR_S


class Reading(NamedTuple):
    room_c: float
    outdoor_c: float
    solar_w_m2: float
    water_c: float
    tank_c: float | None = None  # At the hot-water tank's sensor, if there is a tank.


class Plant(Protocol):
    rated_w: float
    curve_slope: float  # An installer's heating curve for it: K of water for each K of cold.

    def read(self) -> Reading: ...

    def step(self, power_w: float, seconds: float) -> None: ...

    def close(self) -> None: ...


@runtime_checkable
class Home(Plant, Protocol):
    """A plant with a tank and a backup heater. `rated_w` is its compressor's, and `step` heats the rooms with that."""

    backup_w: float
    least_w: float  # The compressor's lowest modulation.
    usual_cop: (
        float  # Roughly, at light load and 7 °C. It says what the heater's heat is worth beside the compressor's.
    )


@runtime_checkable
class WaterHome(Home, Protocol):
    """A home heated by water, whose heat pump the harness has to control."""

    flow_c: float  # What the pump's sensor in the heating circuit reads.
    highest_flow_c: float
    room_influence: float  # As its installer set it: K of flow for each K that the room is too cold.
    usual_outdoor_c: float  # The mean around the start.

    def curve_c(self, room_c: float, outdoor_c: float) -> float:
        """The flow temperature that holds that room on a usual day."""

    def run(self, compressor_w: float, heater_w: float, duty: str, seconds: float) -> None:
        """Both serve the duty: `heating`, `hot_water` or `defrost`."""
