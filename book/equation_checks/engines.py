"""The symbols, and three generic engines that give them values."""

from functools import cached_property
from typing import Any

import sympy as sp

import curzon_ahlborn as ca

DIGITS = 30

# No two parameters coincide, n > 1, and the strokes are short, so that no term is negligible.
# Ω is imaginary in most strokes, and real in the third engine's compressions.
PARAMETERS = {
    "n": (2, 3, 5),
    "T_H": (5.3, 2.9, 9.1),
    "T_C": (1.7, 1.1, 1.3),
    "Γ_H": (1.2, 0.7, 2.3),
    "Γ_C": (0.9, 1.6, 0.8),
    "τ_H": (1.9, 2.7, 0.6),
    "τ_C": (2.1, 1.4, 1.5),
    "ln_r": (0.43, 0.31, 0.57),
    "η": (0.23, 0.47, 0.61),  # a target on the trade-off curve
    "τ_t": (1e11, 2e11, 3e11),  # a period long enough for the asymptotic variances
    "s": (0.031, -0.053, 0.047),
    "u_H": (-0.017, 0.071, 0.013),
    "u_C": (0.023, 0.11, -0.19),
    # One stroke, which starts at θ; or one quench, by the factor ρ.
    "T_b": (1.8, 2.2, 3.1),
    "Γ": (1.3, 0.65, 0.85),
    "α": (0.37, -0.29, 0.54),
    "τ": (1.25, 1.75, 0.95),
    "θ": (2.4, 1.45, 0.75),
    "u": (0.067, -0.083, -0.21),
    "ρ": (1.55, 0.62, 2.05),
    "E": (1.15, 2.35, 0.55),
    "t": (0.35, 0.45, 0.25),
}

# Declaring the symbols positive lets sympy split roots and powers. The identities are analytic,
# so they carry over to negative α, s and u.
_names = [*PARAMETERS, "f_n", "ψ", "β", "ε", "dt", "x"]
SYMBOLS: dict[str, Any] = {name: sp.Symbol(name, positive=True) for name in _names}
SYMBOLS["r"] = sp.exp(SYMBOLS["ln_r"])
SYMBOLS["η_C"] = 1 - SYMBOLS["T_C"] / SYMBOLS["T_H"]


def make_symbols(names: str) -> Any:
    """Positive symbols. Those of `SYMBOLS` are the same wherever they are made."""
    return sp.symbols(names, positive=True)


class Engine:
    """One column of `PARAMETERS`: as attributes, as substitutions, and as package objects."""

    def __init__(self, column: int) -> None:
        exact = {name: sp.Rational(str(row[column])) for name, row in PARAMETERS.items()}
        exact["f_n"] = 1 + 1 / exact["n"]
        self.point = {SYMBOLS[name]: sp.Float(value, DIGITS) for name, value in exact.items()}
        self.names = {name: value.xreplace(self.point) for name, value in SYMBOLS.items()}
        self.n = int(exact["n"])
        self.hot, self.cold = self._make_bath("T_H", "Γ_H"), self._make_bath("T_C", "Γ_C")
        self.bath = self._make_bath("T_b", "Γ")

    def __getattr__(self, name: str) -> Any:
        if name not in SYMBOLS:
            raise AttributeError(name)
        return self.names[name]

    def _make_bath(self, temperature: str, rate: str) -> ca.Bath:
        return ca.Bath(float(self.names[temperature]), float(self.names[rate]))

    @cached_property
    def cycle(self) -> ca.Cycle:
        return ca.carnot_cycle(
            self.hot,
            self.cold,
            self.n,
            compression_ratio=float(self.r),
            hot_duration=float(self.τ_H),
            cold_duration=float(self.τ_C),
        )

    def build_optimum(self, **options: Any) -> ca.Cycle:
        """The package's cycle of greatest power, by default at this engine's r."""
        size = {} if "period" in options else {"compression_ratio": self.r}
        options = {name: float(value) for name, value in (size | options).items()}
        return ca.max_power_cycle(self.hot, self.cold, self.n, **options)

    def build_process(self, stroke: ca.Stroke | None = None) -> ca.Process:
        """One stroke that starts at θ, by default the exponential one."""
        stroke = stroke or ca.Isotherm(self.bath, float(self.τ), log_ratio=float(self.α * self.τ))
        return ca.Process([stroke], self.n, initial_temperature=float(self.θ))

    def evaluate_generating_function(self, u_H: Any, u_C: Any, s: Any, strokes: int = 4) -> float:
        """The package's generating function of the first strokes of the cycle."""
        if strokes == 0:
            return 1.0
        start = self.cycle.initial_temperature
        part = ca.Process(self.cycle.strokes[:strokes], self.n, initial_temperature=start)
        u = {bath: float(u_H if bath == self.hot else u_C) for bath in part.baths}
        return ca.generating_function(part, float(s), u)

    def compute_stroke_factor(self, stroke: int, u_H: Any, u_C: Any, s: Any) -> float:
        """What stroke 1, 2, 3 or 4 contributes to the package's generating function."""
        return self.evaluate_generating_function(
            u_H, u_C, s, stroke
        ) / self.evaluate_generating_function(u_H, u_C, s, stroke - 1)


ENGINES = [Engine(column) for column in range(3)]
