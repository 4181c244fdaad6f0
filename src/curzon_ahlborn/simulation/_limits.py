"""Estimate the cost of a simulation, and reject one that would take too long."""

from dataclasses import dataclass

from ._request import SimulationRequest


@dataclass(frozen=True)
class RunLimits:
    """The batch size of one simulator, and the maximum cost that it accepts.

    Attributes
    ----------
    batch_size
        The number of trajectories that share a seed. Changing it changes every seeded result.
    max_cost
        The maximum number of steps, summed over all trajectories: about an hour on one core.
    min_effective_trajectory_count
        Each step has a fixed overhead, so a run with fewer trajectories costs as much as this many.
    hint
        The end of the error message, which says how to reduce the cost.
    """

    batch_size: int
    max_cost: float
    min_effective_trajectory_count: int
    hint: str

    def estimate_cost(self, request: SimulationRequest, steps_per_cycle: float) -> float:
        """Return the number of steps of the whole run, for comparison with ``max_cost``."""
        trajectory_count = max(request.trajectory_count, self.min_effective_trajectory_count)
        return steps_per_cycle * request.cycle_count * trajectory_count

    def check_cost(self, request: SimulationRequest, steps_per_cycle: float) -> None:
        """Raise ValueError if the cost of the run exceeds ``max_cost`` or is NaN."""
        if not self.estimate_cost(request, steps_per_cycle) <= self.max_cost:
            step_count = steps_per_cycle * request.cycle_count
            max_step_count = self.max_cost / self.min_effective_trajectory_count
            raise ValueError(
                f"trajectories={request.trajectory_count} and cycles={request.cycle_count} need "
                f"{step_count:.3g} steps per trajectory, and the limit is {max_step_count:g} per "
                f"trajectory and {self.max_cost:g} in total; {self.hint}"
            )
