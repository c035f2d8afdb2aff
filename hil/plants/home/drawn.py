"""A home that nobody chose: a seed draws it from what is usual in central Europe."""

import numpy as np

from hil.plants.home.built_in import cop
from hil.plants.home.houses import Build
from hil.plants.home.occupants import MEAN_GAIN_W
from hil.trial import SETPOINT_C

_DESIGN_C = -12.0  # Emitters are sized for this, and so is a compressor that has no heater beside it.
_RADIATOR_EXPONENT = 1.3  # Usual for panel radiators in EN 442.
_DESIGN_SPREAD_K = 6.0  # Between flow and return.
_CARNOT_SHARES = (0.35, 0.55)  # By `cop`, hplib 1.9's measured air-to-water pumps lie mostly between these.


def drawn_build(seed: int) -> Build:
    rng = np.random.default_rng([seed, 6])

    def between(low: float, high: float) -> float:
        return float(rng.uniform(low, high))

    area_m2, has_floor = between(90, 220), rng.random() < 0.45
    loss_w_per_k = area_m2 * (between(0.7, 1.4) if has_floor else between(1.0, 2.0))
    design_w = loss_w_per_k * (SETPOINT_C - _DESIGN_C) - MEAN_GAIN_W
    design_flow_c = between(33, 40) if has_floor else between(43, 55)
    backup_w = float(rng.choice([0, 3000, 6000, 9000], p=[0.15, 0.25, 0.4, 0.2]))
    serves_to_c, carnot_share = between(-10, -2) if backup_w else _DESIGN_C, between(*_CARNOT_SHARES)
    load_share = (SETPOINT_C - serves_to_c) / (SETPOINT_C - _DESIGN_C)
    flow_c = SETPOINT_C + load_share * (design_flow_c - SETPOINT_C)
    spare = 1.15  # For hot water and defrosting.
    rated_w = max(round(spare * load_share * design_w / cop(flow_c, serves_to_c, carnot_share), -2), 1000)
    above_k, screed_w_per_k = design_flow_c - _DESIGN_SPREAD_K / 2 - SETPOINT_C, 7.0 * area_m2
    in_pipes_k = max(above_k - design_w / screed_w_per_k, 2)
    return Build(
        rated_w=rated_w,
        least_w=round(rated_w * between(0.15, 0.4), -1),
        backup_w=backup_w,
        carnot_share=carnot_share,
        loss_w_per_k=loss_w_per_k,
        air_j_per_k=area_m2 * between(2e4, 3e4),
        walls_j_per_k=area_m2 * between(8e4, 2.6e5),  # From "very light" to "heavy" in ISO 13790.
        walls_w_per_k=area_m2 * between(12, 18),
        window_m2=area_m2 * between(0.012, 0.04),
        emitter_w=design_w / in_pipes_k if has_floor else design_w / above_k**_RADIATOR_EXPONENT,
        emitter_exponent=1.0 if has_floor else _RADIATOR_EXPONENT,
        screed_j_per_k=has_floor * area_m2 * between(7e4, 1.4e5),
        screed_w_per_k=has_floor * screed_w_per_k,
        water_j_per_k=design_w * between(100, 200),
        circuit_w_per_k=design_w / _DESIGN_SPREAD_K,
        highest_flow_c=round(design_flow_c + 10),
        room_influence=between(0, 3),
        tank_l=float(rng.choice([180, 200, 250, 300])),
        tapped_share=between(0.5, 1.1),
    )
