"""Static traffic assignment: user equilibrium and system optimum, for many classes of vehicle."""

from netpl._lazy import lazy_names

_HOMES = {
    "ElasticDemand": "netpl.traffic._demand",
    "TrafficProblem": "netpl.traffic._problem",
    "TrafficSolution": "netpl.traffic._solution",
    "VehicleClass": "netpl.traffic._demand",
}

__all__ = [
    "ElasticDemand",
    "TrafficProblem",
    "TrafficSolution",
    "VehicleClass",
]

__getattr__, __dir__ = lazy_names(__name__, _HOMES)
