"""A user's program: the calls of each release, and a snapshot of the values that they return.

It runs unchanged under the releases (see write.py) and under the current package. The stored
files refer to `LabelledCycle`, `Results` and the keys of the tables, so do not rename those.
"""

import inspect
import math
import warnings
from collections.abc import Mapping
from contextlib import suppress
from functools import partial

import numpy as np
from scipy.interpolate import CubicSpline, PchipInterpolator, make_interp_spline
from scipy.stats import rv_continuous
from scipy.stats.distributions import rv_frozen

import curzon_ahlborn as ca
from curzon_ahlborn import notebook

HOT, COLD = ca.Bath(600, 1.2), ca.Bath(300, 1)
DESIGN_ARGUMENTS = {
    "mass_kg": 1e-17,
    "frequency_hz": 74_300,
    "relative_stiffness_range": (1, 4),
    "hot_kelvin": 600,
    "cold_kelvin": 300,
    "hot_damping_per_s": 4000,
    "cold_damping_per_s": 4000,
}


def make_cycle():
    return ca.max_power_cycle(HOT, COLD, 1, period=5)


def make_drive():
    return ca.Drive(COLD, 1, math.cosh)


def make_driven_cycle():
    return_stroke = ca.Isotherm(HOT, 2, 1 / (1.3 * math.cosh(1)))
    return ca.Cycle([make_drive(), ca.Quench(1.3), return_stroke], n=2)


def make_process():
    return ca.Process([ca.Quench(2), ca.Isotherm(COLD, 1, 1.5)], 3, initial_temperature=400)


def make_quench_leg():
    leg = make_process().legs[0]
    leg.effective_temperature(0)  # `snapshot_values` uses a time outside the quench
    return leg


def make_oscillator():
    return ca.Oscillator(make_cycle(), 8, 1, 0.5)


def run_simulation(simulate, *arguments):
    return simulate(*arguments, trajectories=4, cycles=2, rng=1, record=2, samples=5)


def evaluate_custom_model():
    """Evaluate a subclass of `Model` that has the members required by version 1.1."""
    from curzon_ahlborn.models.interface import Model

    delegate = make_oscillator()

    class CustomModel(Model):
        periodic, baths, energy_scale = True, delegate.baths, delegate.energy_scale
        exponent, start, period = delegate.exponent, delegate.start, delegate.period
        mean_work, gross_work, mean_heat = (
            delegate.mean_work,
            delegate.gross_work,
            delegate.mean_heat,
        )

        def transfer(self, s, u, level):
            return delegate.transfer(s, u, level)

        def series(self, s, u, order, level):
            return delegate.series(s, u, order, level)

    return (
        ca.cumulants(CustomModel(), 2),
        ca.generating_function(CustomModel(), 1e-4),
        CustomModel().efficiency,
    )


def make_stirling_apparatus(**overrides):
    table = {
        "time_s": [0, 0.1, 0.1, 0.2],
        "stiffness_n_per_m": [1e-6, 3e-6, 3e-6, 1e-6],
        "bath_kelvin": [295, 295, 360, 360],
        "friction_kg_per_s": 8.4e-9,
    }
    return ca.Apparatus(**table | overrides)


def make_underdamped_apparatus():
    return make_stirling_apparatus(mass_kg=1e-10, friction_kg_per_s=2e-9)


def make_measurement():
    """Measure a deterministic trajectory, so that every version gets the same input."""
    engine = make_stirling_apparatus()
    time = np.arange(8001) / 2000
    chirp = np.sqrt(2) * np.sin(0.7 * np.arange(time.size) ** 1.5)
    position = np.sqrt(engine.position_variance(time)) * chirp
    # A chirp is no Brownian motion. From 2.0 on, its measurement needs the upgrade step.
    options = {"strict": False} if hasattr(ca, "DataMismatchError") else {}
    with warnings.catch_warnings(action="ignore", category=ca.ValidityWarning):
        return ca.measure(engine, time_s=time, position_m=position, **options)


def record_positions(exposure_steps=1):
    """Return times and positions at 500 Hz. ``RandomState`` is stable across NumPy versions."""
    engine = make_stirling_apparatus()
    time = np.arange(16_000) / 4000
    stiffness, temperature, friction = engine.columns.at(time)
    decay = np.exp(-stiffness / friction / 4000)
    noise = np.random.RandomState(1).standard_normal(time.size)
    position = noise * np.sqrt(temperature / stiffness * (1 - decay**2))
    for index in range(1, time.size):
        position[index] += decay[index] * position[index - 1]
    return tuple(
        column.reshape(-1, 8)[:, :exposure_steps].mean(axis=1) for column in (time, position)
    )


def calibrate_detector():
    time, position = record_positions()
    with warnings.catch_warnings(action="ignore", category=ca.ValidityWarning):
        return ca.calibrate(make_stirling_apparatus(), time + 0.03, position / 50e-9 + 1.2)


def measure_calibrated():
    with warnings.catch_warnings(action="ignore", category=ca.ValidityWarning):
        return calibrate_detector().measure()


def measure_with_exposure():
    with warnings.catch_warnings(action="ignore", category=ca.ValidityWarning):
        return ca.measure(make_stirling_apparatus(), *record_positions(4), exposure_s=1e-3)


def make_spline_drives():
    knots = [0, 0.3, 0.6, 1], [1, 1.2, 1.7, 2]
    splines = CubicSpline(*knots), PchipInterpolator(*knots), make_interp_spline(*knots)
    drives = [ca.Drive(COLD, 1, spline) for spline in splines]
    return drives, [partial(drive.work_parameter, 0.4) for drive in drives]


class LabelledCycle(ca.Cycle):
    """A user's subclass, with its own constructor and attribute."""

    def __init__(self, label):
        super().__init__(make_cycle().strokes)
        vars(self)["label"] = label


class Results:
    """A user's own class, which holds the package's objects."""

    def __init__(self):
        self.engine = make_stirling_apparatus()
        self.heat = self.engine.mean_heat
        self.laws = {"power": ca.power_distribution(self.engine)}


def make_columns():
    from curzon_ahlborn.models import Columns

    return Columns([0, 4, 4, 8], [1, 8, 27, 1], [300, 300, 900, 900], 1)


def make_linear_model():
    from curzon_ahlborn.models import LinearModel

    return LinearModel(make_stirling_apparatus().equation, make_columns())


def make_underdamped_linear_model():
    from curzon_ahlborn.models import LinearModel

    model = LinearModel(type(make_underdamped_apparatus().equation)(2.0), make_columns())
    ca.power_distribution(model).cdf(0)  # fills the solver's caches
    return model


def evaluate_custom_equation():
    from curzon_ahlborn.models import Equation, LinearModel

    class Quartic(Equation):
        exponent = -3 / 4

        def matrices(self, controls, stiffness_rate):
            k, T, rate = controls.stiffness, controls.temperature, controls.friction
            A = [[-rate, rate * T / k ** (1 / 3)], [0, 0]]
            B = [[0, 0], [-stiffness_rate / (3 * k ** (2 / 3)), 0]]
            return A, B

        def energy(self, stiffness):
            return [stiffness ** (1 / 3)]

        def equilibrium(self, controls):
            return [controls.temperature / controls.stiffness ** (1 / 3)]

    model = LinearModel(Quartic(), make_columns())
    return model.efficiency, ca.power_distribution(model).cdf(0)


OBJECT_FACTORIES = {
    "1.0": {
        "bath": lambda: HOT,
        "isotherm": lambda: ca.Isotherm(HOT, 2, 0.5),
        "quench": lambda: ca.Quench(log_ratio=0.3),
        "drive": make_drive,
        "process": make_process,
        "cycle": make_cycle,
        "driven cycle": make_driven_cycle,
        "leg": lambda: make_driven_cycle().legs[0],
        "mean heat": lambda: make_cycle().mean_heat,
        "Carnot cycle": lambda: ca.carnot_cycle(
            HOT, COLD, 2, compression_ratio=2, hot_duration=3, cold_duration=4
        ),
        "law of the power": lambda: ca.power_distribution(make_cycle(), 2),
        "law of the efficiency": lambda: ca.efficiency_distribution(make_cycle()),
        "law in joules": lambda: ca.power_distribution(
            ca.max_power_cycle(ca.Bath(8e-21, 1200), ca.Bath(4e-21, 1000), period=0.02)
        ),
        "family of a law": lambda: ca.power_distribution(make_cycle()).dist,
        "design": lambda: ca.design_experiment(**DESIGN_ARGUMENTS),
        "margins": lambda: ca.design_experiment(**DESIGN_ARGUMENTS).margins,
        "warning": lambda: ca.ValidityWarning("too fast"),
        "table": lambda: notebook.Table(["name", "value"], [["third", 1 / 3]], digits=3),
        "sliders": lambda: notebook.Sliders(str, {"n": [1, 2]}, [2]),
        "simulated energy": lambda: run_simulation(ca.simulate_energy, make_cycle()),
        "simulated particle": lambda: run_simulation(ca.simulate_langevin, make_cycle(), 50),
    },
    "1.1": {
        "reversed drive": lambda: make_drive().reversed(),
        "leg of a quench": make_quench_leg,
        "oscillator": make_oscillator,
        "law of the work": lambda: ca.work_distribution(make_process()),
        "law of the heat": lambda: ca.heat_distribution(make_oscillator(), HOT),
        "law of the ratio": lambda: ca.ratio_efficiency_distribution(make_cycle()),
        "shifted law": lambda: ca.power_distribution(make_cycle()).dist(loc=3, scale=2),
        "simulated oscillator": lambda: run_simulation(ca.simulate_langevin, make_oscillator()),
        "simulated animation": lambda: notebook.Animation(ca.Cycle(make_cycle().strokes), 10, 4),
    },
    "1.2": {
        "drive with breakpoints": lambda: ca.Drive(COLD, 1, math.cosh, breakpoints=[0.3]),
        "apparatus": make_stirling_apparatus,
        "apparatus with a mass": make_underdamped_apparatus,
        "open apparatus": lambda: make_stirling_apparatus(periodic=False),
        "heats of an apparatus": lambda: make_stirling_apparatus().mean_heat,
        "columns": make_columns,
        "linear model": make_linear_model,
        "linear model with a mass": make_underdamped_linear_model,
        "law of an apparatus": lambda: ca.power_distribution(make_stirling_apparatus(), 2),
        "law of its heat": lambda: ca.heat_distribution(
            make_underdamped_apparatus(), make_underdamped_apparatus().baths[0]
        ),
        "measurement": make_measurement,
        "simulated apparatus": lambda: run_simulation(
            ca.simulate_langevin, make_stirling_apparatus()
        ),
        "simulated live engine": lambda: notebook.LiveEngine(HOT, COLD, period=1),
    },
    "1.3": {
        "calibration": calibrate_detector,
        "calibrated measurement": measure_calibrated,
        "measurement with exposure": measure_with_exposure,
        "bath of an apparatus": lambda: make_stirling_apparatus().baths[0],
        "drives with splines": make_spline_drives,
        "bound method": lambda: make_cycle().reversed,
        "partial of a method": lambda: partial(ca.power_distribution(make_cycle()).cdf, 0),
        "partial of a function": lambda: partial(ca.cumulants, make_oscillator(), order=2),
        "partial of a class": lambda: partial(ca.Isotherm, HOT, 2, ratio=0.5),
        "subclass of a cycle": lambda: LabelledCycle("run 7"),
        "container": lambda: [Results(), {"cycle": make_cycle()}],
    },
}

RESULT_FACTORIES = {
    "1.0": {
        "carnot_efficiency": lambda: ca.carnot_efficiency(HOT, COLD),
        "curzon_ahlborn_efficiency": lambda: ca.curzon_ahlborn_efficiency(HOT, COLD),
        "max_power": lambda: ca.max_power(HOT, COLD, 2, efficiency=[0.2, 0.4]),
        "convergence_interval": lambda: ca.convergence_interval(make_cycle(), 1, {HOT: 0.3}, 2),
        "cumulants": lambda: ca.cumulants(make_driven_cycle(), 3, 1, {HOT: 0.3}, 2),
        "generating_function": lambda: ca.generating_function(make_cycle(), 1e-4, {HOT: -1e-4}, 2),
        "log_generating_function": lambda: ca.log_generating_function(
            make_process(), [-1e-3, 1e-4j]
        ),
        "cycles_for_positive_output": lambda: ca.cycles_for_positive_output(make_cycle(), 0.7),
        "long_run_cumulants": lambda: ca.long_run_cumulants(make_cycle(), 3, 1, {HOT: 0.3}),
        "long_run_interval": lambda: ca.long_run_interval(make_cycle()),
        "long_run_log_generating_function": lambda: ca.long_run_log_generating_function(
            make_cycle(), [-1e-3, 1]
        ),
        "power_rate_function": lambda: ca.power_rate_function(make_cycle(), [0, 30]),
    },
    "1.1": {
        "efficiency_rate_function": lambda: ca.efficiency_rate_function(make_cycle(), [0.1, 1]),
        "mode_probabilities": lambda: ca.mode_probabilities(make_cycle(), 2),
        "a model of one's own": evaluate_custom_model,
    },
    "1.2": {
        "an equation of one's own": evaluate_custom_equation,
        "optimum": lambda: (
            ca.optimize_stiffness(
                make_stirling_apparatus(), stiffness_range_n_per_m=(1e-6, 3e-6)
            ).mean_power
        ),
    },
}

# The arguments for calling each method in a snapshot. Other methods are called with none.
METHOD_ARGUMENTS = {
    "covariance driving_rate effective_temperature energy_distribution": (0.5,),
    "log_work_parameter position_variance stiffness work_parameter": (0.5,),
    "schedule": (3,),
    "cycles_to_resolve": (0.6,),
}
_ARGUMENTS_BY_METHOD = {
    name: arguments for names, arguments in METHOD_ARGUMENTS.items() for name in names.split()
}


def select_factories(table, release):
    """Return the factories in ``table`` that ``release`` or an earlier release introduced."""
    return {
        name: factory
        for first_release in table
        if first_release <= release
        for name, factory in table[first_release].items()
    }


def snapshot_values(value, name="", depth=0):
    """Return the public values of ``value``, recursively, as numbers and text by dotted name.

    Reading an object also fills its caches.
    """
    if isinstance(value, str | bool | None):
        return {name: value}
    if isinstance(value, np.ndarray | np.number | float | int):
        flat = np.ravel(value)
        subsample = flat[:: max(1, flat.size // 4)]
        parts = [subsample.real, subsample.imag] if np.iscomplexobj(subsample) else [subsample]
        return {name: np.concatenate([np.shape(value), *parts]).tolist()}
    if isinstance(value, rv_frozen | rv_continuous):
        parts = _evaluate_distribution(value)
    elif isinstance(value, Mapping):
        parts = {repr(key): item for key, item in value.items()}
    elif isinstance(value, list | tuple):
        parts = dict(enumerate(value))
    elif isinstance(value, Warning):
        parts = {"text": str(value)}
    elif isinstance(value, partial) or inspect.ismethod(value):
        parts = {"result": value()}
    else:
        # Deeper objects are covered by their own factories.
        parts = _read_members(value) if depth < 2 else {}
        depth += 1
    values = {}
    for key, part in parts.items():
        values |= snapshot_values(part, f"{name}.{key}", depth)
    return values


def _read_members(value):
    members = {}
    for name in dir(value):
        if name.startswith("_") or name in ("segments", "start", "exponent", "energy_scale"):
            continue  # these four are solver internals, not results
        if name == "measure":
            continue  # it warns, and its result is an object of its own
        if name in ("plot", "caption"):
            continue  # figures and captions may change between releases
        with suppress(TypeError, ValueError):  # it needs other arguments, or refuses this object
            member = getattr(value, name)
            if inspect.ismethod(member):
                member = partial(member, *_ARGUMENTS_BY_METHOD.get(name, ()))()
            if not callable(member):
                members[name] = member
    return members


def _evaluate_distribution(distribution):
    if isinstance(distribution, rv_continuous):  # its scale is the release's own choice
        return {"odds": distribution.cdf(0), "shifted": distribution(loc=1, scale=2).sf(1)}
    if distribution.dist.name == "gamma":
        return {"moments": distribution.stats()}
    x = distribution.ppf([0.2, 0.7])
    values = {
        "x": x,
        "pdf": distribution.pdf(x),
        "logsf": distribution.logsf(x),
        "support": distribution.support(),
    }
    try:
        return values | {
            "moments": distribution.stats("vsk"),
            "sample": distribution.rvs(3, random_state=1),
        }
    except ValueError:  # −W/Q_H has no moments
        return values
