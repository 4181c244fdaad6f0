"""A particle under a table of stiffness, temperature and friction (Chapter 14).

The physics, which is all that a new particle needs:

    equation.py     `Equation`: the matrices A and B of y′ = (A + zB) y
    overdamped.py   those of a bead without a mass
    underdamped.py  those of a particle with a mass

The models:

    linear.py       `LinearModel`: any equation under any table, cut into strokes, and its means
    apparatus.py    `Apparatus`: the same with a built-in equation and laboratory parameters
    gradient.py     the derivatives of its means with respect to k, for `optimize_stiffness`

The solver, in order of execution:

    _scaled_equation.py  puts the equation into units in which y is of order 1
    _steps.py            turns the rows into steps, in each of which no control changes much
    _rates.py            computes the rates of the particle's modes in each step
    _slicing.py          groups the steps of a stroke into time slices
    _mesh.py             subdivides the steps to resolve transients, and chooses their node counts
    _solver.py           solves each step as a series in z, and multiplies those of each slice
"""

from .apparatus import Apparatus

__all__ = ["Apparatus"]
