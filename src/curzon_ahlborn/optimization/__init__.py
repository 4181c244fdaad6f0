"""The optimal cycle: closed forms, the design of an experiment, and the stiffness search."""

from .closed_forms import (
    carnot_cycle,
    carnot_efficiency,
    curzon_ahlborn_efficiency,
    max_power,
    max_power_cycle,
)
from .design import Design
from .experiment import design_experiment
from .stiffness import optimize_stiffness

__all__ = [
    "Design",
    "carnot_cycle",
    "carnot_efficiency",
    "curzon_ahlborn_efficiency",
    "design_experiment",
    "max_power",
    "max_power_cycle",
    "optimize_stiffness",
]
