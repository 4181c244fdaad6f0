"""`combine_measurements`: several runs of one protocol as one `Measurement`."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from .._common.validate import format_value, validate_type
from .._numerics.arrays import Floats
from ..models.table import Apparatus
from ._temperature import compute_exact_temperature
from .measurement import Measurement

_CONTROL_NAMES = "stiffness_n_per_m", "bath_kelvin", "friction_kg_per_s"
_TABLE_TOLERANCE = 1e-8  # relative; a table that was saved with nine digits is still the same


def combine_measurements(measurements: Iterable[Measurement]) -> Measurement:
    """Combine several runs of one protocol, or the pieces of a long one, into one `Measurement`.

    The result has the cycles of all the runs, in the order given, and the errors of one long run.
    Each run may have its own clock, sample rate and calibration. The result's ``engine`` is the
    mean of the runs' calibrated engines, and its ``phase_s`` is that of the run with the fewest.

    Parameters
    ----------
    measurements
        Results of `measure` or of `Calibration.measure`, for the same `Apparatus`, from samples
        that do not overlap. With a generator, only one piece's samples need be in memory.

    Raises
    ------
    ValueError
        If there is no run, if a run appears twice, or if two runs have different tables.

    Examples
    --------
    >>> import curzon_ahlborn as ca
    >>> stiffness, kelvin = [1e-6, 3e-6, 3e-6, 1e-6], [295, 295, 590, 590]
    >>> engine = ca.Apparatus([0, 0.1, 0.1, 0.2], stiffness, kelvin, friction_kg_per_s=8.4e-9)
    >>> run = ca.simulate_langevin(engine, trajectories=3, cycles=200, sample_rate_hz=1000, rng=1)
    >>> pieces = (ca.measure(engine, run.paths.time, x) for x in run.paths.position)
    >>> len(ca.combine_measurements(pieces).work)
    600
    """
    runs = _validate_runs(measurements)
    if len(runs) == 1:
        return runs[0]
    cycle_counts = np.array([len(run.work) for run in runs])
    weights = cycle_counts / cycle_counts.sum()
    engine = _average_engines([run.engine for run in runs], weights)
    phase_s = min(runs, key=lambda run: (len(run.phase_s), -len(run.work))).phase_s

    def resample(values: Iterable[Floats]) -> Floats:
        """Interpolate each run's ``values`` from its own phases to ``phase_s``: (runs, phases)."""
        pairs = zip(runs, values, strict=True)
        return np.array([np.interp(phase_s, r.phase_s, v, period=engine.period) for r, v in pairs])

    def combine_errors(errors: Iterable[Floats]) -> Floats:
        # Interpolating an error overstates it slightly, unless adjacent bins are fully correlated.
        variances = resample(errors) ** 2
        # A run that is too short to have errors is given the others' variance per cycle.
        has_errors = np.isfinite(variances).all(axis=1)
        if not has_errors.any():
            return np.full(len(phase_s), np.inf)
        known_weights = weights[has_errors]
        combined: Floats = np.sqrt(known_weights**2 @ variances[has_errors] / known_weights.sum())
        return combined

    def concatenate(values: Sequence[ArrayLike]) -> Floats:
        """Join the runs' per-cycle ``values``. A scalar applies to all the cycles of its run."""
        return np.concatenate(list(map(np.broadcast_to, values, cycle_counts, strict=True)))

    def concatenate_if_known(values: Sequence[Floats | None]) -> Floats | None:
        known = [value for value in values if value is not None]
        return concatenate(known) if len(known) == len(values) else None

    # Interpolating the expected values adds the interpolation's own bias to each run's.
    expected_temperature = weights @ resample(
        compute_exact_temperature(engine, run.phase_s) + run._temperature_bias for run in runs
    )
    return Measurement(
        engine=engine,
        start_s=concatenate([run.start_s for run in runs]),
        work=concatenate([run.work for run in runs]),
        # A bias is common to the runs, so it is averaged linearly and does not decrease.
        power_bias=float(weights @ [run.power_bias for run in runs]),
        phase_s=phase_s,
        mean_square_m2=weights @ resample(run.mean_square_m2 for run in runs),
        mean_square_error_m2=combine_errors(run.mean_square_error_m2 for run in runs),
        effective_temperature_kelvin=(
            weights @ resample(run.effective_temperature_kelvin for run in runs)
        ),
        _temperature_error=combine_errors(run._temperature_error for run in runs),
        _temperature_bias=expected_temperature - compute_exact_temperature(engine, phase_s),
        _energy_change=concatenate_if_known([run._energy_change for run in runs]),
        _heat=concatenate_if_known([run._heat for run in runs]),
        _heat_bias=float(weights @ [run._heat_bias for run in runs]),
        exposure_s=float(weights @ [run.exposure_s for run in runs]),
        _work_influence=concatenate([run._work_influence for run in runs]),
        _heat_influence=concatenate([run._heat_influence for run in runs]),
        _nominal_engine=runs[0]._nominal_engine,
    )


def _validate_runs(measurements: Iterable[Measurement]) -> list[Measurement]:
    """Return ``measurements`` as a list, and raise unless they are distinct runs of one table."""
    if not isinstance(measurements, Iterable):
        raise TypeError(
            f"measurements must be a list of Measurement, got {format_value(measurements)}"
        )
    runs: list[Measurement] = []
    first_indices: dict[int, int] = {}
    for index, run in enumerate(measurements):
        runs.append(validate_type(f"measurements[{index}]", run, Measurement))
        checksum = hash((run.work.tobytes(), run.mean_square_m2.tobytes()))
        if (first_index := first_indices.setdefault(checksum, index)) != index:
            raise ValueError(
                f"measurements[{index}] is the same run as measurements[{first_index}]; counting "
                "it twice would understate the errors"
            )
        # A calibrated run matches both the table that it was given and the one that it fitted.
        differences = [
            _find_table_difference(first, other)
            for first in (runs[0]._nominal_engine or runs[0].engine, runs[0].engine)
            for other in (run._nominal_engine or run.engine, run.engine)
        ]
        if all(differences):
            raise ValueError(
                f"measurements must be runs of one protocol, but measurements[{index}] and "
                f"measurements[0] differ in {differences[0]}; pass the same Apparatus to each call "
                "of measure or calibrate"
            )
    if not runs:
        raise ValueError("measurements must hold at least one Measurement, got none")
    return runs


def _find_table_difference(first: Apparatus, second: Apparatus) -> str | None:
    """Return the name of an argument in which two tables differ, or None if there is none."""
    for name in ("time_s", *_CONTROL_NAMES, "mass_kg", "heat_input_s"):
        # None becomes NaN.
        a, b = (np.array(getattr(engine, name), dtype=float) for engine in (first, second))
        if a.shape != b.shape or not np.allclose(a, b, _TABLE_TOLERANCE, 0, equal_nan=True):
            return name
    return None


def _average_engines(engines: list[Apparatus], weights: Floats) -> Apparatus:
    """Return the engine whose controls are the weighted means of those of ``engines``."""
    if all(engine == engines[0] for engine in engines):
        return engines[0]
    # Every row is summed in the same order, so equal rows stay exactly equal.
    columns = {
        name: sum(w * getattr(engine, name) for w, engine in zip(weights, engines, strict=True))
        for name in _CONTROL_NAMES
    }
    return engines[0].replace(**columns)
