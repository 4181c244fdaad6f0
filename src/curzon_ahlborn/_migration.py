"""`load_pickle`, and all that the package knows of the names and layouts of releases 1.0 to 1.3.

Those releases pickled each object as its class's private path and its ``__dict__``. Here the class
is found by its name alone, and the ``__dict__`` is translated to the format of `_common.pickling`.
"""

import math
import pickle
from collections.abc import Mapping
from functools import reduce
from importlib import import_module
from os import PathLike
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from scipy.constants import Boltzmann
from scipy.interpolate import BPoly, BSpline, PPoly
from scipy.stats.distributions import rv_frozen

from ._common.pickling import (
    FORMAT_KEY,
    PACKAGE,
    find_registered_base,
    make_state,
    merge_slots,
    resolve_class,
)
from .models import resolve_cyclic_model
from .statistics._weighted_sum import WeightedSum
from .statistics.distributions._family import LocationScaleFamily, copy_family
from .statistics.distributions._sum_distribution import WeightedSumDistribution


class _Record:
    """Replaces a private class or function: it keeps the attributes, and has no behaviour."""

    def __init__(self, *arguments: object) -> None:
        pass

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return _Record  # a cache may hold a bound method


class _FamilyRecord(_Record):
    """The ``dist`` of a distribution of release 1.0."""


# Old names that are not documented names today. A tuple holds the arguments of `resolve_class`.
_OLD_NAMES: dict[str, Any] = {
    "ByBath": (PACKAGE, "values by bath"),
    "EnergyModel": (PACKAGE, "energy model"),
    "GaussianModel": (PACKAGE, "Oscillator"),  # only as the owner of a method
    "Overdamped": (PACKAGE, "overdamped equation"),
    "RatioLaw": (PACKAGE, "ratio distribution"),
    "Rows": (PACKAGE, "table rows"),
    "SumLaw": (PACKAGE, "sum distribution"),
    "TableBath": (PACKAGE, "table bath"),
    "Underdamped": (PACKAGE, "underdamped equation"),
    "_Backwards": (PACKAGE, "reversed function"),
    "Table": (f"{PACKAGE}.notebook", "Table"),
    "BookFigure": (f"{PACKAGE}.plot", "BookFigure"),
    "Traits": (f"{PACKAGE}.plot", "curve traits"),
    "_Law": _FamilyRecord,
    "_Margins": dict,
    "family": lambda law, name, random_state: copy_family(law, random_state),
    "interval_at": _Record,
}


def _make_layout(unchanged: str, discarded: str = "", **renamed: str) -> dict[str, str | None]:
    """The state key of each old attribute, or None for one that is computed again."""
    keys = {name: name for name in unchanged.split()} | {old: new for new, old in renamed.items()}
    return {**dict.fromkeys(discarded.split()), **keys}


_LAW_KEYS = {"name": "_name", "minimum": "a", "maximum": "b", "random_state": "_generator"}
_LAYOUTS = {
    "Animation": _make_layout(
        "paths exact_work time work work_error",
        "_rng _stretches",
        cycle="_cycle",
        frequency="_frequency",
        trajectories="_trajectories",
        stroke_end_times="_ends",
        is_smooth="_smooth",
    ),
    "Bath": _make_layout("temperature rate"),
    "Calibration": _make_layout(
        "engine metres_per_unit metres_per_unit_error offset offset_error noise_m noise_m_error "
        "stiffness_factor stiffness_factor_error delay_s delay_s_error clock_drift "
        "clock_drift_error exposure_s",
        time_s="_time",
        time_origin_s="_origin",
        signal="_signal",
        time_step_s="_step",
        free_parameters="_free",
        covariance="_covariance",
        misfit_message="_misfit",
        warning_messages="_doubts",
    ),
    "Columns": _make_layout(
        "time_s stiffness_n_per_m bath_kelvin friction_kg_per_s heat_input_s periodic",
        "_rounding baths heat_input period rows",
    ),
    "Cycle": _make_layout("strokes n", "initial_temperature legs"),
    "Design": _make_layout(
        "cycle mass_kg start_frequency_hz ramp_periods bath_switch", "oscillator"
    ),
    "Drive": _make_layout(
        "bath duration work_parameter log_ratio fit_edges fit_coefficients",
        "_fit _heated _mirror",
        breakpoints="_cuts",
    ),
    "Isotherm": _make_layout("bath duration log_ratio"),
    "Leg": _make_layout(
        "stroke start_time start_log_work_parameter start_temperature end_temperature mean_work "
        "mean_heat",
        "_relaxation",
    ),
    "LinearModel": _make_layout(
        "equation columns",
        "_contacts _gaps _gross _gross_work _heats _rates _scaled _steps _works baths "
        "energy_scale entropy_production exponent periodic start",
    ),
    "LiveEngine": _make_layout(
        "cycle frequency parameters power",
        hot="_hot",
        cold="_cold",
        period="_period",
        omega_over_gamma="_ratio",
        quench_periods="_quench",
    ),
    "Measurement": _make_layout(
        "engine start_s work power_bias phase_s mean_square_m2 mean_square_error_m2 exposure_s",
        heat_input="_heat",
        heat_bias="_heat_bias",
        work_influence="_work_influence",
        heat_influence="_heat_influence",
    ),
    "Paths": _make_layout(
        "time log_work_parameter effective_temperature energy work position velocity"
    ),
    "Process": _make_layout("strokes n initial_temperature", "legs"),
    "Quench": _make_layout("log_ratio", "bath duration"),
    "Simulation": _make_layout(
        "process cycles elapsed_time steps work heat initial_energy final_energy paths"
    ),
    "Sliders": _make_layout("update values start"),
    "Table": _make_layout("", cells="_lines"),
    "curve traits": _make_layout(
        "period mean_power is_engine efficiency temperatures rates n frequency ramp bath_switch "
        "in_si mass"
    ),
    "energy model": _make_layout("process", "baths energy_scale exponent periodic start"),
    "ratio distribution": _make_layout(
        "",
        "dist kwds scipy",
        **_LAW_KEYS,
        centre="_centre",
        width="_width",
        angles="_grid",
        angle_cdf="_below",
        reflected_angle_cdf="_above",
        angle_pdf="_in_angle",
        is_resolved="_clear",
    ),
    "reversed function": _make_layout("function duration"),
    "sum distribution": _make_layout(
        "decay_length model work heat cycles",
        "_bulk _inversions _sum _table dist kwds scipy",
        **_LAW_KEYS,
        mean="_mean",
    ),
    "table bath": _make_layout("name coldest hottest"),
    "table rows": _make_layout("time controls bath"),
}
# The values that the earlier of these releases did not have.
_DEFAULTS: dict[str, dict[str, Any]] = {
    "Calibration": {
        "friction_factor": 1.0,
        "heating_factor": 1.0,
        "gain_exponent": 0.0,
        "dither_variance": 0.0,
        "strict": False,
    }
    | dict.fromkeys(
        [
            "friction_factor_error",
            "heating_factor_error",
            "gain_exponent_error",
            "exposure_s_error",
        ],
        0.0,
    ),
    "Design": {"bath_switch": None},
    "Drive": {"breakpoints": ()},
    "Measurement": {
        "exposure_s": 0.0,
        "work_influence": 0.0,
        "heat_influence": 0.0,
        "nominal_engine": None,
    },
}


def _translate_state(name: str, attributes: dict[str, Any]) -> dict[str, Any]:
    """The state of the class that is registered as ``name``, from its old ``attributes``."""
    if name == "Drive":
        fit = attributes["_fit"]
        attributes |= {"fit_edges": fit.edges, "fit_coefficients": fit.coefficients}
    if name == "sum distribution":
        total = attributes["_sum"]
        attributes |= {"model": total.model, "work": total.work, "heat": total.heat}
        attributes["cycles"] = total.count
    layout = _LAYOUTS[name]
    values = {key: attributes[old] for old, key in layout.items() if key and old in attributes}
    if name == "Calibration":  # its engine has the calibrated stiffness
        scale = values["metres_per_unit"]
        values["nominal_engine"] = values["engine"]
        values["parameters"] = {
            "log_scale": math.log(scale),
            "offset": values["offset"],
            "noise_variance": (values["noise_m"] / scale) ** 2,
            "delay": values["delay_s"],
            "drift": values["clock_drift"],
            "exposure": values["exposure_s"],
            "modes": [],
        }
    if name == "Measurement":
        values |= _derive_temperature(values)
        values["energy_change"] = np.full_like(values["work"], np.nan)  # it was not recorded
    user_attributes = {key: value for key, value in attributes.items() if key not in layout}
    return make_state(_DEFAULTS.get(name, {}) | values, user_attributes)


def _derive_temperature(values: Mapping[str, Any]) -> dict[str, Any]:
    """A `Measurement`'s θ as k⟨x²⟩/k_B, with the bias of averaging x² over each bin's width."""
    engine, phase = values["engine"], values["phase_s"]
    kelvin_per_m2 = engine.columns.at(phase).stiffness / Boltzmann
    bin_offsets = np.linspace(-0.4, 0.4, 5) * engine.period / len(phase)  # by the midpoint rule
    covariance = engine.covariance(phase + bin_offsets[:, None])
    exact = kelvin_per_m2 * covariance[2, :, 0, 0]
    if engine.mass_kg:
        exact = (exact + engine.mass_kg * covariance[2, :, 1, 1] / Boltzmann) / 2
    return {
        "effective_temperature_kelvin": kelvin_per_m2 * values["mean_square_m2"],
        "temperature_error": kelvin_per_m2 * values["mean_square_error_m2"],
        "temperature_bias": kelvin_per_m2 * covariance[..., 0, 0].mean(axis=0) - exact,
    }


def _rebuild_family(attributes: Mapping[str, Any]) -> Any:
    """The ``dist`` of release 1.0. Its weights are in a unit that the frozen ``scale`` undoes."""
    old_sum = attributes["_law"]
    total = WeightedSum(
        resolve_cyclic_model(old_sum.cycle), old_sum.work, old_sum.heat, old_sum.count
    )
    return copy_family(
        WeightedSumDistribution(attributes["name"], total, old_sum.mean),
        attributes["_random_state"],
    )


def _restore_spline(spline: Any, state: Any) -> None:
    """Fill ``spline`` from the state that SciPy wrote up to its version 1.17."""
    attributes = merge_slots(state)
    attributes.pop("_asarray", None)
    names = ("t", "c", "k") if isinstance(spline, BSpline) else ("c", "x")
    arguments = [
        attributes.pop(name if name in attributes else f"_{name}")
        for name in (*names, "extrapolate", "axis")
    ]
    vars(spline).update(attributes | vars(spline.construct_fast(*arguments)))


def _find_old_name(module: str, name: str) -> Any:
    """What replaces the class or function ``name`` of the old ``module``, or else None."""
    if name in _OLD_NAMES:
        target = _OLD_NAMES[name]
        return resolve_class(*target) if isinstance(target, tuple) else target
    subpackage = ".".join(module.split(".")[:2])
    public_modules = [PACKAGE, f"{PACKAGE}.models"]
    if subpackage in (f"{PACKAGE}.plot", f"{PACKAGE}.notebook"):  # these import matplotlib
        public_modules.insert(0, subpackage)
    for public_module in map(import_module, public_modules):
        if name in public_module.__all__:
            return getattr(public_module, name)
    return _Record if "._" in f"{module}.{name}" else None


class _Unpickler(pickle._Unpickler):
    """Python's own implementation, since that in C has no hook for an object's state."""

    stack: list[Any]
    memo: dict[int, Any]

    def find_class(self, module: str, name: str) -> Any:
        if module.startswith("scipy._lib.array_api_compat") and name == "asarray":
            return np.asarray
        if module.partition(".")[0] == PACKAGE:
            owner, *attributes = name.split(".")
            if target := _find_old_name(module, owner):
                return reduce(getattr, attributes, target)
        return super().find_class(module, name)

    def load_build(self) -> None:
        instance, state = self.stack[-2:]
        _, name = find_registered_base(type(instance))
        is_old_polynomial = isinstance(instance, PPoly | BPoly) and isinstance(state, tuple)
        is_old_bspline = isinstance(instance, BSpline) and isinstance(state, dict)
        if is_old_polynomial or is_old_bspline:
            _restore_spline(instance, self.stack.pop())
        elif isinstance(instance, _FamilyRecord):
            self._replace_instance(_rebuild_family(self.stack.pop()))
        elif isinstance(instance, rv_frozen) and isinstance(state.get("dist"), LocationScaleFamily):
            self.stack.pop()
            self._replace_instance(state["dist"](*state["args"], **state["kwds"]))
        elif name == "values by bath":
            self.stack.pop()  # it holds only the type's parameters
        else:
            if name in _LAYOUTS and FORMAT_KEY not in state and _has_default_state(instance):
                self.stack[-1] = _translate_state(name, merge_slots(state))
            super().load_build()  # type: ignore[misc]

    def _replace_instance(self, replacement: object) -> None:
        """Replace the object at the top of the stack, for later references to it too."""
        indices = [index for index, value in self.memo.items() if value is self.stack[-1]]
        self.memo.update(dict.fromkeys(indices, replacement))
        self.stack[-1] = replacement

    dispatch: ClassVar[Any] = pickle._Unpickler.dispatch | {pickle.BUILD[0]: load_build}


def _has_default_state(instance: Any) -> bool:
    """Whether ``instance`` has the package's ``__setstate__``, and not one of a user's own."""
    return bool(instance.__setstate__.__module__.startswith(f"{PACKAGE}."))


def load_pickle(path: str | PathLike[str]) -> Any:
    """Open a pickle that any release wrote.

    A pickle of releases 1.0 to 1.3 needs this function. Save the result again, and from then on
    ``pickle.load`` is enough. Objects of your own classes in the file load as usual. Like
    ``pickle.load``, it can run any code, so open only files that you trust.

    Parameters
    ----------
    path
        The file that ``pickle.dump`` wrote.
    """
    with Path(path).expanduser().open("rb") as file:
        return _Unpickler(file).load()
