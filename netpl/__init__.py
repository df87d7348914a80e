"""Nonlinear network flows, traffic assignment and water hydraulics. Every answer has a proof."""

from netpl._errors import (
    InfeasibleError,
    InputError,
    NetplError,
    NotConvergedError,
    UnboundedError,
)
from netpl._lazy import lazy_names

__version__ = "0.1.0"

_PACKAGES = (
    "costs",
    "decomposition",
    "examples",
    "plot",
    "programs",
    "studies",
    "traffic",
    "water",
)
_HOMES = {
    "WorkerError": "netpl._workers",
    "Status": "netpl._solution",
    "FlowProblem": "netpl._flow._problem",
    "FlowSolution": "netpl._flow._solution",
    "min_cost_flow": "netpl._flow._problem",
    **{package: f"netpl.{package}" for package in _PACKAGES},
}

__all__ = [
    "InfeasibleError",
    "InputError",
    "NetplError",
    "NotConvergedError",
    "UnboundedError",
]

__getattr__, __dir__ = lazy_names(__name__, _HOMES)
