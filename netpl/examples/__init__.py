"""Generated networks of any size. The same arguments and seed give the same problem."""

from netpl._lazy import lazy_names

_HOMES = {
    "city": "netpl.examples._city",
    "gravity_trips": "netpl.examples._gravity",
    "grid_flow": "netpl.examples._flows",
    "pipe_network": "netpl.examples._pipes",
    "random_flow": "netpl.examples._flows",
    "water_town": "netpl.examples._town",
}

__all__ = ["city", "gravity_trips", "grid_flow", "pipe_network", "random_flow", "water_town"]

__getattr__, __dir__ = lazy_names(__name__, _HOMES)
