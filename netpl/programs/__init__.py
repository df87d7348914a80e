"""Piecewise-linear programming beyond pure networks: linear constraints, kinks and grids."""

from netpl._lazy import lazy_names

_HOMES = {
    "Abs": "netpl.programs._terms",
    "Constraint": "netpl.programs._constraint",
    "GridSolution": "netpl.programs._grid._solution",
    "Max": "netpl.programs._terms",
    "ProgramSolution": "netpl.programs._solution",
    "Worst": "netpl.programs._terms",
    "minimize": "netpl.programs._minimize",
    "solve_on_grid": "netpl.programs._grid._solve",
}

__all__ = sorted(_HOMES)

__getattr__, __dir__ = lazy_names(__name__, _HOMES)
