"""Refuses a program whose objective falls without end."""

import numpy as np
from scipy import sparse

from netpl._arrays import Floats
from netpl._engine._certificate import slopes_towards
from netpl._engine._conjugate import FAR
from netpl._errors import UnboundedError, name_some
from netpl.programs._linear import LinearProgram, solve_linear
from netpl.programs._program import Program

# Along a ray, slopes must fail to cancel by more than this share.
_LEAST_DESCENT = 1e-9
# A point that outgrows the problem's scale by this factor is running away.
_RUNAWAY = 2.0**64


def check_bounded(program: Program, x: Floats) -> None:
    """Look for a ray on which a separable cost, at its most distant slopes, keeps falling."""
    if not program.is_separable:
        return
    floor, ceiling = slopes_towards(program.cost, x, np.full(len(x), FAR))
    slope = np.concatenate([ceiling, -floor])
    if not (slope < 0).any():
        return
    # A move whose slope dwarfs every gain is one of a curved cost, and on no such ray.
    is_open = slope < -slope.min() / _LEAST_DESCENT
    slope, rows = np.where(is_open, slope, 0.0), program.rows
    rays = LinearProgram(
        slope,
        sparse.hstack([rows.matrix, -rows.matrix], format="csr"),
        np.where(rows.lower > -np.inf, 0.0, -np.inf),
        np.where(rows.upper < np.inf, 0.0, np.inf),
        np.zeros(len(slope)),
        is_open.astype(np.float64),
    )
    ray = solve_linear(rays)
    if ray is not None and slope @ ray.x < -_LEAST_DESCENT * (np.abs(slope) @ ray.x):
        rise, fall = ray.x.reshape(2, -1)
        if np.abs(rise - fall).max() > 0.5:
            raise _unbounded(program, rise - fall)


def check_not_running_away(program: Program, x: Floats, scale: float) -> None:
    if np.abs(x).max() > _RUNAWAY * scale:
        raise _unbounded(program, x)


def _unbounded(program: Program, ray: Floats) -> UnboundedError:
    movers = np.flatnonzero(np.abs(ray) > 1e-6 * np.abs(ray).max()).tolist()
    moves = (f"{program.cost.describe(j)} {'rises' if ray[j] > 0 else 'falls'}" for j in movers)
    return UnboundedError(f"the objective falls without end as {name_some(moves)}")
