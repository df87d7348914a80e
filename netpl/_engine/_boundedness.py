"""Finds a cycle round which the cost falls for ever."""

import numpy as np

from netpl._arrays import Floats, Ints32
from netpl._engine._certificate import SlopeLimits, slopes_towards
from netpl._engine._conjugate import FAR
from netpl._engine._feasibility import feasible_flow
from netpl._engine._network import Network
from netpl._engine._objective import TotalCost

# Flows that outgrow the problem's scale by this factor have run away.
_RUNAWAY = 2.0**100


class NegativeCycle(Exception):
    """`arcs` lists a for an arc travelled forwards and ~a for one travelled backwards."""

    def __init__(self, arcs: Ints32) -> None:
        super().__init__(arcs)
        self.arcs = arcs


def check_bounded(network: Network, cost: TotalCost) -> None:
    """A separable cost has a minimum unless a cycle's slopes, far out, add up below zero."""
    if np.isfinite(cost.lower).all() and np.isfinite(cost.upper).all():
        return
    flow = network.rest_flow()
    limits = slopes_towards(cost, flow, np.full(len(flow), FAR))
    if (limits.ceiling < 0).any() or (limits.floor > 0).any():
        _, cycle = limits.fit(network, np.zeros(len(network.demand)))
        if len(cycle):
            feasible_flow(network, flow)  # With no feasible flow, that is the fault to report.
            raise NegativeCycle(cycle)


def check_not_running_away(network: Network, flow: Floats, scale: float) -> None:
    """A joint cost shows that it has no minimum only by the flows that it leads to."""
    largest = np.abs(flow).max(initial=0.0)
    if largest > _RUNAWAY * scale:
        huge = largest / len(flow) / 4
        limits = SlopeLimits(
            np.where(flow < -huge, 1.0, -np.inf), np.where(flow > huge, -1.0, np.inf)
        )
        raise NegativeCycle(limits.fit(network, np.zeros(len(network.demand)))[1])
