"""Functions of one variable, as users give them."""

import numbers
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from netpl._arrays import EPSILON, Floats
from netpl._errors import InputError
from netpl.costs._base import Cost

# A bend counts if it exceeds this share of the values about it.
_NOISE = 64 * EPSILON


class Curve(NamedTuple):
    """A function of one variable in one row. Row 0 is the objective."""

    row: int
    variable: int
    function: Callable[[Floats], Any]
    place: str

    def __call__(self, x: Floats) -> Floats:
        values = self._evaluate(x)
        for point in np.flatnonzero(~np.isfinite(values))[:1]:
            kind = "NaN" if np.isnan(values[point]) else "infinite"
            raise InputError(f"{self.place} is {kind} at {x[point]:g}")
        return values

    def _evaluate(self, x: Floats) -> Floats:
        """All points at once if the function takes an array, else one at a time."""
        # An array of one would pass for a number, with a warning.
        points = np.resize(x, max(len(x), 2))
        with np.errstate(all="ignore"):
            try:
                values = np.asarray(self.function(points), dtype=np.float64)
                if values.shape == points.shape:
                    return values[: len(x)]
            except (TypeError, ValueError, AttributeError):
                pass
            return np.array([self._at(point) for point in x.tolist()])

    def _at(self, point: Any) -> float:
        try:
            result = self.function(point)
        except (ValueError, ArithmeticError) as error:
            raise InputError(f"{self.place} has no value at {point:g}: {error}") from error
        try:
            return float(result)
        except (TypeError, ValueError):
            raise InputError(f"{self.place} must return one number, not {result!r}") from None


def as_coefficient_or_function(entry: Any, place: str) -> float | Callable[[Floats], Any]:
    if entry is None or isinstance(entry, numbers.Real):
        if not np.isfinite(coefficient := float(entry or 0.0)):
            raise InputError(f"{place} is {coefficient}")
        return coefficient
    if isinstance(entry, Cost):
        if any(term._shape for term in entry._terms):
            raise InputError(f"{place}: the cost of one variable cannot take arrays: {entry!r}")
        return entry.value
    if not callable(entry):
        raise InputError(f"{place} must be a number, a function or a cost, not {entry!r}")
    return entry


def bends(x: Floats, y: Floats) -> tuple[bool, bool]:
    """Whether the interpolation of these points anywhere bends up, and anywhere down."""
    share = (x[1:-1] - x[:-2]) / (x[2:] - x[:-2])
    sag = y[:-2] + share * (y[2:] - y[:-2]) - y[1:-1]
    noise = _NOISE * (np.abs(y).max() + np.abs(np.diff(y) / np.diff(x) * x[1:]).max(initial=0.0))
    return bool((sag > noise).any()), bool((sag < -noise).any())
