"""Separable programming on fixed grids: every function is replaced by its interpolation."""
