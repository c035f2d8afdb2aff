"""What one run is made of."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

STEP_S = 300
PEAK_PRICE = 0.15
BAND_C = (19.0, 24.0)
SETPOINT_C = 21.0
LOWEST_TANK_C = 40.0
RETAIL_FEE_PER_KWH, RETAIL_TAX_PERCENT = 0.15, 19.0  # About what a German household pays on top of the market.
PAPER_MODEL: dict[str, Any] = {"A": [[0.9883403]], "B": [9.15890335e-5], "D": [[0.0116597, 0.00012836]], "C": [1.0]}

Tariff = Literal["peak", "day-ahead", "three-rate", "pv"]

REFERENCES = {
    "pump": "The pump left alone",
    "thermostat": "PI thermostat",
    "rule": "Price rule",
    "optimum": "With the future known",
}

# How much too high the forecast is, in K and W/m², and whether the paper's assessment allows for it.
SCENARIOS = {1: (0, 0, True), 2: (2, 50, True), 3: (5, 100, True), 4: (2, 50, False), 5: (5, 100, False)}
Booking = Literal["morning", "day_ahead", "upward"]
FLANDERS = {"capacity_per_kw_month": 4.4, "capacity_floor_w": 2500.0}  # About 53 a year for each kW, as in 2025.


def in_summer_c(celsius: Any) -> Any:
    """The winter's set point and band stand for 24 °C, within 21 to 26. It also leads back."""
    return 45 - celsius


@dataclass(frozen=True)
class Trial:
    plant: str = "builtin"
    energym: Path | None = None
    mode: Literal["guaranteed", "paper"] = "guaranteed"
    scenario: int = 1
    inputs: Path | None = None
    prices: Path | None = None
    fee_per_kwh: float = 0.0
    tax_percent: float = 0.0
    tariff: Tariff = "peak"  # The built-in one, where no file gives the prices.
    pv_peak_w: float | None = None  # By default, a share of the heat pump's rating as in the paper.
    weather: str | None = None
    start: float | None = None
    hours: float = 72
    seed: int | None = None
    controller: str = "edged"  # Or one of `REFERENCES`, `emhass`, or a researcher's own as `module:name`.
    requests: bool = True
    window_h: tuple[int, int] | None = None  # Each day the buyer takes all that it can get in these hours, and no more.
    booking: Booking = "morning"  # How it takes them.
    settle_s: int | None = None
    pump: str = "generic"
    steering: str | None = None
    relay: bool = True  # Beside the pump `thermostat` there is one, which blocks.
    meter: bool = False  # A household load, behind a site meter.
    appliances: bool = False  # It has an oven and a kettle, and perhaps a car.
    battery: Literal["none", "own", "commanded"] = "none"  # On its own control, edged only reads it.
    capacity_tariff: bool = False
    cools: bool = False
    pump_meter: bool = False  # The heat pump has a meter of its own, with an energy counter.
    cold_start: bool = False
    learns_before: float | None = None  # The end of the record that the model is learnt from. By default, the start.
    in_process: bool = False
    broker: tuple[str, int] | None = None
    real_time_step_s: int | None = None  # On the wall clock, where so many seconds stand for five minutes.
    house: tuple[float, float] = (1.0, 1.0)  # The built-in one's size and weight.
    own_control: Literal["curve", "thermostat"] | None = None  # Of a home's pump. By default, the plant's usual one.
    heater_call: Literal["degree_minutes", "room"] | None = None  # By default the first on a curve, else the second.
    offset_gain: float = 1.0  # Of a built-in home's pump: an offset does so many times what is usual.
    room_step_k: float | None = None  # The room sensor's resolution. By default 0.1 K in a home, and none elsewhere.
    told: Literal["all", "nothing", "total"] = "all"  # What the configuration says of a home's heater and tank.
    colder_k: float = 0.0  # Than the weather's file.
    ochre: Path | None = None  # Its virtual environment.
    emhass: Path | None = None  # Likewise.
    references: tuple[str, ...] = tuple(REFERENCES)  # Those that a comparison runs.
    site: str = "house"
    config: dict[str, dict[str, Any]] = field(default_factory=dict)  # Laid over the daemon's configuration.

    @property
    def step_s(self) -> int:
        return self.real_time_step_s or STEP_S

    @property
    def has_pump_meter(self) -> bool:
        return self.pump_meter or self.pump == "espaltherma"

    @property
    def pays_for_the_site(self) -> bool:
        """Otherwise a run's cost is the heat pump's alone."""
        return self.battery != "none" or self.capacity_tariff

    def felt_c(self, room_c: Any) -> Any:
        """Warmer is more of the pump's work, in either season."""
        return in_summer_c(room_c) if self.cools else room_c

    @property
    def steps(self) -> int:
        return max(1, round(self.hours * 3600 / STEP_S))

    @property
    def title(self) -> str:
        if self.controller != "edged":
            return REFERENCES.get(self.controller, self.controller)
        about = [f"scenario {self.scenario}"] * (self.scenario != 1) + ["prices only"] * (not self.requests)
        return ", ".join(["edged" if self.mode == "guaranteed" else "Paper's mode", *about])
