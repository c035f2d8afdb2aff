"""What is known of the house: its dynamics, its record, and the estimate of its state."""

from edged.control.building.dynamics import Dynamics
from edged.control.building.estimate import Estimate, Estimator
from edged.control.building.history import History
from edged.control.building.kalman import KalmanFilter, kalman_for
from edged.control.building.model import (
    GAIN,
    HEATER_WORTH,
    OUTDOOR,
    SOLAR,
    Efficiency,
    ModelError,
    Noise,
    ThermalModel,
    as_compressor_w,
)
from edged.control.building.model_document import ModelDocument, model_from_json, model_to_json
from edged.control.building.response import SHAPE_SHARE, UNKNOWN, Response, Stage
