"""An interactive engine that is simulated in the browser, and its static figure."""

import math
from collections.abc import Sequence
from typing import ClassVar

import numpy as np
from matplotlib.axes import Axes

from .._common.pickling import Picklable
from .._common.validate import validate_finite, validate_greater_than
from .._numerics.arrays import Floats
from ..models.oscillator import Oscillator
from ..optimization.closed_forms import max_power_cycle
from ..plot._arguments import resolve_single_axes
from ..plot._traces import compute_max_frequency, compute_process_traces
from ..plot.style import COLORS, with_book_style
from ..protocol.ramps import compute_thermal_frequency
from ..protocol.strokes import Bath
from ..simulation import simulate_langevin
from ..statistics.distributions import power_distribution
from .player import render_player

CYCLE_COUNT = 10_000
MAX_OSCILLATION_COUNT = 100_000  # per cycle; the static figure then takes minutes
PHYSICS_SCRIPTS = ("protocol.js", "theory.js", "noise.js", "langevin.js", "settling.js", "run.js")
_DISPLAY_ASSETS = ("live.css", "board.js", "report.js", "live.js")
_BIN_COUNT = 60
_HALF_RANGE_STD = 3.3  # the histogram's half-width, in standard deviations of the theory

# The sliders' values. The temperature and the period are in the cold bath's units.
_TEMPERATURE_RATIOS = (1.1, 1.25, 1.5, 1.75, 2, 2.5, 3, 4)
_PERIODS = (1, 2, 3, 5, 7, 10, 15, 20)
_EXPONENTS = (1, 2, 3, 4)
_FREQUENCY_RATIOS = (0.5, 1, 2, 3, 5, 10, 15, 30, 50, 100)
_QUENCH_PERIODS = (0, 0.1, 0.2, 0.3, 0.5, 1, 2, 3, 5)
# Maps each parameter to the name of its slider in the scripts.
_SLIDER_NAMES = {
    "hot": "hot",
    "period": "period",
    "n": "n",
    "omega_over_gamma": "ratio",
    "quench_periods": "quench",
}


class LiveEngine(Picklable):
    """The cycle of greatest power, for `publish` to show running in the reader's browser.

    The browser integrates the Langevin equation, Eq. 2, with fresh noise. It shows the measured
    efficiency beside Curzon and Ahlborn's and Carnot's, and a histogram of the power under the
    paper's exact density, and says how closely they are known to agree. Sliders set the hot
    temperature, the period, n, ω/γ and the length of the quenches. The arguments are the setting
    at which they open. With ``?seed=1`` after the page's address, every run at a setting draws
    the same noise.

    As in the paper, the power is the work delivered over the period without the quenches. Cycles
    count once the engine has reached its steady state.

    Parameters
    ----------
    hot, cold, n, period
        As in `max_power_cycle`.
    omega_over_gamma
        The angular frequency at the start of the cycle, over the larger of the baths' dampings.
    quench_periods
        The length of each quench, as in `simulate_langevin`; 0 is a jump.
    rng
        A seed or a ``numpy.random.Generator``, for the still picture.

    Attributes
    ----------
    cycle : Cycle
        The theory's cycle at the opening setting.
    frequency : float
        Its angular frequency at the start.
    power : ndarray
        The powers of the still picture's 10,000 cycles, from `simulate_langevin`.
    parameters : dict
        The opening setting, for `publish`.

    Raises
    ------
    ValueError
        If the opening cycle holds over 100,000 of its fastest oscillations, or if `Oscillator`
        (for n = 1) or `simulate_langevin` rejects it.
    """

    _PICKLED_ATTRIBUTES: ClassVar = {
        "hot": "_hot",
        "cold": "_cold",
        "period": "_period",
        "omega_over_gamma": "_omega_over_gamma",
        "quench_periods": "_quench_periods",
        "cycle": "cycle",
        "frequency": "frequency",
        "parameters": "parameters",
        "power": "power",
    }

    def __init__(
        self,
        hot: Bath,
        cold: Bath,
        n: int = 1,
        *,
        period: float,
        omega_over_gamma: float = 15,
        quench_periods: float = 2,
        rng: int | np.random.Generator = 0,
    ) -> None:
        self.cycle = max_power_cycle(hot, cold, n, period=period)
        self._hot, self._cold, self._period = hot, cold, float(period)
        self._omega_over_gamma = validate_greater_than("omega_over_gamma", omega_over_gamma)
        self._quench_periods = validate_finite("quench_periods", quench_periods)
        self.frequency = self._omega_over_gamma * self._compute_damping(max(hot.rate, cold.rate))
        max_frequency = compute_max_frequency(
            self.cycle, compute_process_traces(self.cycle), self.frequency
        )
        oscillation_count = max_frequency * self._period / (2 * math.pi)
        if oscillation_count > MAX_OSCILLATION_COUNT:
            raise ValueError(
                f"period={self._period:g} and omega_over_gamma={self._omega_over_gamma:g} give "
                f"{oscillation_count:.3g} oscillations per cycle at the highest frequency, and the "
                f"limit is {MAX_OSCILLATION_COUNT:,}; lower period or omega_over_gamma"
            )
        self.parameters: dict[str, object] = {
            "hot": hot,
            "cold": cold,
            "n": n,
            "period": period,
            "omega_over_gamma": omega_over_gamma,
            "quench_periods": quench_periods,
        }
        self.power = -self._simulate_steady_state_work(rng) / self._period

    def _compute_damping(self, rate: float) -> float:
        """Return the damping rate γ that gives the cooling rate ``rate``."""
        return rate * self.cycle.degrees_of_freedom / 2

    def _simulate_steady_state_work(self, rng: int | np.random.Generator) -> Floats:
        """Return the work of one steady-state cycle in each of `CYCLE_COUNT` trajectories."""
        cycle, frequency = self.cycle, self.frequency
        if cycle.n == 1:
            oscillator = Oscillator(cycle, frequency, self._quench_periods)
            return simulate_langevin(
                oscillator, trajectories=CYCLE_COUNT, rng=rng, progress=False
            ).work
        # The steady state is unknown for n > 1, so use the first cycle after the transient has
        # decayed by e⁻⁵. An overdamped particle relaxes at the rate ω²/γ.
        decay_exponent = sum(
            stroke.duration
            * min(stroke.bath.rate, frequency**2 / self._compute_damping(stroke.bath.rate))
            for stroke in cycle.strokes
            if stroke.bath is not None
        )
        cycle_count = 1 + math.ceil(5 / decay_exponent)
        simulation = simulate_langevin(
            cycle,
            frequency,
            self._quench_periods,
            CYCLE_COUNT,
            cycle_count,
            rng=rng,
            record=CYCLE_COUNT,
            samples=cycle_count + 1,
            progress=False,
        )
        assert simulation.paths is not None
        return simulation.work - simulation.paths.work[:, -2]

    @property
    def caption(self) -> str:
        """Sentences in Markdown that say what is drawn, and the opening setting, in words."""
        hot, cold, quench, n = self._hot, self._cold, self._quench_periods, self.cycle.n
        ratio = self._omega_over_gamma
        shape = "harmonic" if n == 1 else f"a power law of degree {2 * n}"
        quench_duration = f"last {quench:g} oscillation{'s' * (quench != 1)} each"
        return f"""The bars are the distribution of the power over simulated cycles, the curve is
        the paper's theory, and vertical lines mark their means. The baths have the temperatures
        {hot.temperature:g} and {cold.temperature:g}, and the cooling rates {hot.rate:g} and
        {cold.rate:g}. The trap is {shape}, with an angular frequency that starts at
        {ratio:g} times the damping rate. The period is {self._period:g}, not counting the
        quenches, which {quench_duration if quench else "are jumps"}."""

    @with_book_style
    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the still picture: a histogram of ``power``, the theory's density, and the means."""
        theory = power_distribution(self.cycle)
        ax = resolve_single_axes(ax)
        half_range = max(
            _HALF_RANGE_STD * theory.std(), np.quantile(abs(self.power - theory.mean()), 0.95)
        )
        bin_width = 2 * half_range / _BIN_COUNT
        edges = bin_width * (
            round((theory.mean() - half_range) / bin_width) + np.arange(_BIN_COUNT + 1)
        )
        density = np.histogram(self.power, edges)[0] / (CYCLE_COUNT * bin_width)
        ax.stairs(
            density, edges, fill=True, color=COLORS[2], alpha=0.6, label=f"{CYCLE_COUNT:,} cycles"
        )
        power = np.linspace(edges[0], edges[-1], 8 * _BIN_COUNT + 1)
        ax.plot(power, theory.pdf(power), "k-", label="Theory")
        # The lines end below the legend. The dashed one is on top, in case they coincide.
        mean = self.power.mean()
        ax.axvline(mean, ymax=0.8, c=COLORS[3], ls="-", lw=2.2, alpha=0.6, label="Measured mean")
        ax.axvline(theory.mean(), ymax=0.8, c="k", ls="--", linewidth=0.8, label="Theory's mean")
        ax.set(xlabel="Power $P$", ylabel="Probability density $p(P)$", xlim=edges[[0, -1]])
        ax.set_ylim(0, 1.25 * ax.get_ylim()[1])
        ax.legend(loc="upper center", ncols=2, handlelength=1.6, columnspacing=1)
        return ax

    def html(self, alt: str, controls: Sequence[str] = ("hot", "period")) -> str:
        """Return the engine and its controls as a self-contained HTML fragment.

        ``controls`` names the sliders that show at first, from ``"hot"``, ``"period"``, ``"n"``,
        ``"omega_over_gamma"`` and ``"quench_periods"``. A button shows the others.
        """
        if isinstance(controls, str) or not set(controls) <= _SLIDER_NAMES.keys():
            raise ValueError(
                f"controls must be a list of names from {list(_SLIDER_NAMES)}, got {controls!r}"
            )
        hot, cold = self._hot, self._cold
        sliders = {
            "hot": (hot.temperature, [cold.temperature * value for value in _TEMPERATURE_RATIOS]),
            "period": (self._period, [value / cold.rate for value in _PERIODS]),
            "n": (self.cycle.n, _EXPONENTS),
            "ratio": (self._omega_over_gamma, _FREQUENCY_RATIOS),
            "quench": (self._quench_periods, _QUENCH_PERIODS),
        }
        slider_values = {}
        for name, (start, default_values) in sliders.items():
            rounded = (float(f"{value:.4g}") for value in default_values)
            other_values = (
                value for value in rounded if not math.isclose(value, start, rel_tol=1e-3)
            )
            slider_values[name] = sorted([start, *other_values])
        setting = {name: start for name, (start, _) in sliders.items()} | {
            "cold": cold.temperature,
            "hotRate": hot.rate,
            "coldRate": cold.rate,
            "orbits": {int(n): compute_thermal_frequency(int(n)) for n in slider_values["n"]},
        }
        visible_sliders = [slider for name, slider in _SLIDER_NAMES.items() if name in controls]
        data = {"setting": setting, "stops": slider_values, "controls": visible_sliders}
        return render_player((*PHYSICS_SCRIPTS, *_DISPLAY_ASSETS), data, alt)
