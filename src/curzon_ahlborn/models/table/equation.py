"""`Equation`: the interface that defines a particle for `LinearModel`."""

from abc import abstractmethod
from collections.abc import Sequence

from ..._common.pickling import NamedType
from ..._numerics.arrays import Floats
from ...protocol.columns import Controls

__all__ = ["Controls", "Equation", "Floats", "Matrix", "Vector"]

type Vector = Sequence[float | Floats]
type Matrix = Sequence[Vector]


class Equation(metaclass=NamedType):
    r"""The linear equation that a particle's weighted distribution obeys.

    Weighting the trajectories by :math:`e^{sW + uQ}` keeps the distribution Gaussian, with the
    covariance C and the total weight :math:`b^\text{exponent}`. The equation is
    :math:`\dot y = (A + zB)\,y`, with z = s − u. For one coordinate y is b × (C, 1), as in
    Eq. 14.4. For two it is b × (C₁₁, C₁₂, C₂₂, det C, 1), as in Eq. 12.3. At a jump of the controls
    the coordinates stay as they are.

    Everything is in SI units. The controls are arrays, and an entry of a result is a number, or an
    array of their shape. `LinearModel` does the rest.

    Attributes
    ----------
    exponent : float
        −1/2 for each independent copy of the coordinates.

    Examples
    --------
    The paper's model of a quartic trap, under a table in which the temperature may vary. It is
    3/2 copies of one coordinate with the variance θ/λ, which a quench leaves as it is, and
    :math:`\lambda = k^{1/3}`. Here the friction's column holds the rate Γ.

    >>> import curzon_ahlborn as ca
    >>> from curzon_ahlborn.models import Columns, Equation, LinearModel
    >>> class Quartic(Equation):
    ...     exponent = -3 / 4
    ...
    ...     def matrices(self, controls, stiffness_rate):
    ...         k, T, rate = controls
    ...         A = [[-rate, rate * T / k ** (1 / 3)], [0, 0]]
    ...         B = [[0, 0], [-stiffness_rate / (3 * k ** (2 / 3)), 0]]
    ...         return A, B
    ...
    ...     def energy(self, stiffness):
    ...         return [stiffness ** (1 / 3)]
    ...
    ...     def equilibrium(self, controls):
    ...         return [controls.temperature / self.energy(controls.stiffness)[0]]
    >>> table = Columns([0, 4, 4, 8], [1, 8, 27, 1], [300, 300, 900, 900], 1)
    >>> model = LinearModel(Quartic(), table)

    Every statistic takes it. With two temperatures, the package's own cycle must agree:

    >>> from scipy.constants import Boltzmann
    >>> cold, hot = (ca.Bath(Boltzmann * T, 1) for T in (300, 900))
    >>> compression = ca.Drive(cold, 4, lambda t: (1 + 7 * t / 4) ** (1 / 3))
    >>> expansion = ca.Drive(hot, 4, lambda t: (27 - 26 * t / 4) ** (1 / 3))
    >>> cycle = ca.Cycle([compression, ca.Quench(3 / 2), expansion], n=2)
    >>> for engine in (model, cycle):
    ...     print(f"{engine.efficiency:.6f} {ca.power_distribution(engine).cdf(0):.6f}")
    0.331379 0.328882
    0.331379 0.328882
    """

    exponent: float = -0.5

    @abstractmethod
    def matrices(self, controls: Controls, stiffness_rate: Floats) -> tuple[Matrix, Matrix]:
        """Return A and B for these controls and dk/dt = ``stiffness_rate``. A's last row is 0."""

    @abstractmethod
    def energy(self, stiffness: Floats) -> Vector:
        """Return the coefficient of each entry of C in twice the mean energy of one copy."""

    @abstractmethod
    def equilibrium(self, controls: Controls) -> Vector:
        """Return the entries of C in equilibrium, where an open process starts."""
