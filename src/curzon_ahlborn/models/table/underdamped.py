"""A particle with a mass in a harmonic trap, Eq. 12.3. This goes beyond the paper."""

from dataclasses import dataclass

from .equation import Controls, Equation, Floats, Matrix, Vector


@dataclass(frozen=True)
class Underdamped(Equation):
    """Position and velocity, at any damping: y = b × (C_xx, C_xv, C_vv, det C, 1)."""

    mass: float

    def matrices(self, controls: Controls, stiffness_rate: Floats) -> tuple[Matrix, Matrix]:
        # Eq. 12.3 has m = 1, so it holds k/m, T/m and the damping rate g = f/m.
        k, T, g = (control / self.mass for control in controls)
        motion: Matrix = [
            [0, 2, 0, 0, 0],
            [-k, -g, 1, 0, 0],
            [0, -2 * k, -2 * g, 0, 2 * g * T],
            [2 * g * T, 0, 0, -2 * g, 0],
            [0, 0, 0, 0, 0],
        ]
        weight: Matrix = [
            [0, 0, 0, 0, 0],
            [0, 0, 0, 0, 0],
            [0, 0, 0, -stiffness_rate, 0],
            [0, 0, 0, 0, 0],
            [-stiffness_rate, 0, 0, 0, 0],
        ]
        return motion, weight

    def energy(self, stiffness: Floats) -> Vector:
        return [stiffness, 0, self.mass]

    def equilibrium(self, controls: Controls) -> Vector:
        return [controls.temperature / controls.stiffness, 0, controls.temperature / self.mass]
