"""How well a grid model's answer serves the true program, and finer grids where it does not."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from netpl._arrays import Floats
from netpl._engine._conjugate import arc_gaps
from netpl.costs._custom import Custom
from netpl.costs._packed import pack
from netpl.programs._grid._forms import Table
from netpl.programs._grid._optimum import GridPoint
from netpl.programs._grid._problem import Bends, SeparableProgram

# An objective counts as near zero below this share of how much it varies over the grids.
_FLOOR_SHARE = 1e-6
# Cells are not split below this share of their grid's range, where values would be all rounding.
_NARROWEST = 1e-11
_SAMPLES = 129
# Shares of a cell at which its error is taken. In the middle alone an inflection would hide it.
_PROBES = np.array([[0.2], [0.5], [0.7]])


class Accuracy(NamedTuple):
    """Errors at a point. Relative ones are what a tolerance is held against."""

    objective: float
    size: float
    violation: Floats  # Of each row, in its own units.
    relative_violation: float
    interpolation_error: float


def assess(program: SeparableProgram, table: Table, found: GridPoint) -> Accuracy:
    values, rows = program.values(found.x), program.rows
    violation = np.abs(np.clip(values, rows.lower, rows.upper) - values)
    magnitude = abs(table.values)
    floor = _FLOOR_SHARE * magnitude.max(axis=1).toarray()
    sizes = np.maximum(magnitude @ table.weights(found.x), floor)
    relative = np.divide(violation, sizes, out=np.zeros(len(sizes)), where=sizes > 0)
    size = max(abs(values[0]), floor[0]) or 1.0
    error = _interpolation_error(program, found) / size
    return Accuracy(float(values[0]), float(size), violation, float(relative.max()), error)


def _interpolation_error(program: SeparableProgram, found: GridPoint) -> float:
    """The error at the point, or twice the most that the model hides a fall in the cells about it.

    Constraints count at their prices.
    """
    total = 0.0
    for curve in program.curves:
        x = found.x[curve.variable]
        ends = _cells_about(program.grids[curve.variable], x)
        probes = np.append(ends[:-1] + _PROBES * np.diff(ends), x)
        errors = found.weight[curve.row] * (np.interp(probes, ends, curve(ends)) - curve(probes))
        total += max(2 * errors.max(), abs(errors[-1]))
    return float(total)


def _cells_about(grid: Floats, x: float) -> Floats:
    """The points of the cells on both sides of the point nearest x."""
    nearest = int(np.argmin(np.abs(grid - x)))
    return grid[max(nearest - 1, 0) : nearest + 2]


def _middles(points: Floats) -> Floats:
    return points[:-1] + np.diff(points) / 2


def true_bends(program: SeparableProgram) -> Bends:
    """A spot check between the grids' points too. Every lower bound depends on it."""
    samples = (
        np.union1d(_middles(grid), np.linspace(grid[0], grid[-1], _SAMPLES))
        for grid in program.grids
    )
    return program.bends([_spaced(points) for points in samples])


def lagrangian_bound(program: SeparableProgram, found: GridPoint, negligible: float) -> float:
    """A lower bound on the true optimum of a convex program, from values alone."""
    rows, x, multiplier, weight = program.rows, found.x, found.multiplier, found.weight

    def curved(point: Floats) -> Floats:
        total = np.zeros(len(point))
        for curve in program.curves:
            if weight[curve.row]:
                total[curve.variable] += weight[curve.row] * curve(point[[curve.variable]])[0]
        return total

    lower, upper = (np.array([grid[end] for grid in program.grids]) for end in (0, -1))
    costs = pack(Custom(curved), len(x), "x[{}]".format)
    gaps = arc_gaps(costs, x, -weight @ rows.matrix, (lower, upper), 0 * x, negligible)
    limit = np.where(multiplier > 0, rows.lower, np.where(multiplier < 0, rows.upper, 0.0))
    return float(weight @ program.values(x) + multiplier @ limit - gaps.sum())


def refined(program: SeparableProgram, x: Floats | None) -> SeparableProgram | None:
    """Halve the cells about x, or all cells. None if no cell can be halved."""
    grids = list(program.grids)
    for variable in {curve.variable for curve in program.curves}:
        grid = grids[variable]
        ends = grid if x is None else _cells_about(grid, x[variable])
        is_wide = np.diff(ends) > _NARROWEST * max(np.ptp(grid), np.abs(ends).max())
        grids[variable] = np.union1d(grid, _middles(ends)[is_wide])
    has_grown = sum(map(len, grids)) > sum(map(len, program.grids))
    return replace(program, grids=tuple(grids)) if has_grown else None


def _spaced(points: Floats) -> Floats:
    """Without the points that differ from the one before by rounding."""
    return points[np.diff(points, prepend=-np.inf) > _NARROWEST * np.ptp(points)]
