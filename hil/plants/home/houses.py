"""The built-in homes' sizes. In each of the two that have a name, the compressor alone serves down to about -6 °C."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Build:
    rated_w: float
    loss_w_per_k: float
    air_j_per_k: float  # With the furniture.
    walls_j_per_k: float
    walls_w_per_k: float
    window_m2: float  # Watts that get in, for each W/m² on the ground.
    emitter_w: float  # From the water, at 1 K above what it heats.
    emitter_exponent: float
    highest_flow_c: float
    room_influence: float
    screed_j_per_k: float = 0.0  # Zero for radiators.
    screed_w_per_k: float = 0.0
    water_j_per_k: float = 9e5
    circuit_w_per_k: float = 1100  # The water's flow.
    least_w: float = 500
    backup_w: float = 6000
    carnot_share: float = 0.46
    tank_l: float = 300
    tapped_share: float = 1.0  # Of a family of four's hot water.


HOUSES = {
    # 140 m² of timber frame, with radiators for 50 °C at -12 °C.
    "light": Build(
        rated_w=2400,
        loss_w_per_k=200,
        air_j_per_k=3.5e6,
        walls_j_per_k=1.3e7,
        walls_w_per_k=2200,
        window_m2=3.0,
        emitter_w=88,
        emitter_exponent=1.3,
        highest_flow_c=60,
        room_influence=2.0,
    ),
    # 180 m² of masonry, with a floor for 35 °C at -12 °C.
    "heavy": Build(
        rated_w=2200,
        loss_w_per_k=230,
        air_j_per_k=4.5e6,
        walls_j_per_k=3.5e7,
        walls_w_per_k=2800,
        window_m2=4.0,
        emitter_w=1500,
        emitter_exponent=1.0,
        highest_flow_c=45,
        room_influence=1.5,
        screed_j_per_k=2e7,
        screed_w_per_k=1200,
    ),
}
