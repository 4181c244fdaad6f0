"""Numerical methods, independent of the physics. They import no other part of the package."""
