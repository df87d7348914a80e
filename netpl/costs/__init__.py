"""Convex costs of flow. Parameters are numbers or arrays with one per arc; costs add with `+`."""

from netpl.costs._base import Cost
from netpl.costs._coupling import Coupled, Objective
from netpl.costs._custom import Custom
from netpl.costs._elementary import Delay, EllipticPump, Entropy, Linear, Power, Quadratic
from netpl.costs._piecewise import PiecewiseLinear
from netpl.costs._travel_time import BPR, Akcelik, Conical

__all__ = [
    "BPR",
    "Akcelik",
    "Conical",
    "Cost",
    "Coupled",
    "Custom",
    "Delay",
    "EllipticPump",
    "Entropy",
    "Linear",
    "Objective",
    "PiecewiseLinear",
    "Power",
    "Quadratic",
]
