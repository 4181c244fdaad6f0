"""Calibration and measurement of a recorded trajectory. This goes beyond the paper."""

from ._mismatch import DataMismatchError
from .calibration import Calibration, calibrate
from .combining import combine_measurements
from .measurement import Measurement
from .measuring import measure

__all__ = [
    "Calibration",
    "DataMismatchError",
    "Measurement",
    "calibrate",
    "combine_measurements",
    "measure",
]
