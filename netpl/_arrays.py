"""Array types, and the normal form that arrays take before they reach a kernel."""

from collections.abc import Iterable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from netpl._errors import InputError

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Ints32 = NDArray[np.int32]
Bools = NDArray[np.bool_]

EPSILON = float(np.finfo(np.float64).eps)

_Array = TypeVar("_Array", bound=NDArray[Any])


def read_only(array: _Array) -> _Array:
    """Return a view that cannot be written, for handing to users.

    Kernels keep the writable original: Numba compiles again for a read-only array.
    """
    view = array.view()
    view.flags.writeable = False
    return view


def refuse_mask(labels: Iterable[object], expectation: str) -> None:
    """True and False equal 1 and 0, so a mask would pass for those two ids."""
    if any(isinstance(label, bool | np.bool_) for label in labels):
        raise InputError(f"{expectation}, not a mask of True and False")
