"""A problem's whole cost: a separable part, and perhaps a joint one."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from netpl._arrays import Floats
from netpl._engine._segments import room
from netpl._errors import InputError
from netpl.costs._base import Describe
from netpl.costs._coupling import JointCost
from netpl.costs._packed import ArcCosts

# An objective counts as near zero below the cost of shifting the flows by this share.
_FLOOR_SHARE = 1e-5


@dataclass(frozen=True)
class TotalCost:
    """Σ arcs(x) + joint(x) + constant, for lower ≤ x ≤ upper."""

    arcs: ArcCosts
    joint: JointCost | None
    lower: Floats
    upper: Floats
    describe: Describe
    constant: float = 0.0

    @cached_property
    def is_linear(self) -> bool:
        return self.joint is None and bool(self.arcs.is_linear.all())

    def value(self, flow: Floats) -> float:
        values = self.arcs.value(flow)
        total = float(values.sum())
        if np.isnan(total):
            arc = int(np.argmax(np.isnan(values)))
            raise InputError(f"{self.describe(arc)}: its cost is NaN at a flow of {flow[arc]:g}")
        return total + self.constant + (self.joint.value(flow) if self.joint else 0.0)

    def secant(self, flow: Floats, width: Floats) -> Floats:
        """The mean slope when each flow alone moves by its width."""
        secant = self.arcs.secant(flow, width)
        return secant + self.joint.axis_secants(flow, width) if self.joint else secant

    def change(self, flow: Floats, step: Floats) -> float:
        """value(flow + step) − value(flow), without cancellation."""
        separable = separable_change(self.arcs.secant(flow, step), step)
        return separable + (self.joint.change(flow, step) if self.joint else 0.0)

    def joint_gradient(self, flow: Floats) -> Floats:
        return self.joint.gradient(flow) if self.joint else np.zeros(len(flow))

    def size(self, flow: Floats, objective: float, joint_gradient: Floats) -> float:
        """What a gap is relative to: |objective|, but for an objective that is nearly zero.

        Its floor is what the terms change by when each flow shrinks a little, plus the least that
        an arc charges for a little of the largest flow. Both scale with the units of cost.
        """
        size = np.abs(flow)
        shrink = room(flow, np.clip(0.0, self.lower, self.upper), _FLOOR_SHARE * size)
        largest = size.max(initial=0.0) or 1.0
        probe = room(flow, self.upper, np.full(len(flow), _FLOOR_SHARE * largest))
        charges = self._charges(flow, probe, joint_gradient)
        cheapest = charges[charges > 0].min() if charges.any() else 0.0
        floor = self._charges(flow, shrink, joint_gradient).sum() + _FLOOR_SHARE * cheapest
        return max(abs(objective), float(floor))

    def _charges(self, flow: Floats, width: Floats, joint_gradient: Floats) -> Floats:
        with np.errstate(invalid="ignore"):
            charges = (np.abs(self.arcs.secant(flow, width)) + np.abs(joint_gradient)) * width
        return np.where(np.isfinite(charges), np.abs(charges), 0.0)


def separable_change(secant: Floats, step: Floats) -> float:
    """Σ secant·step over the arcs that move."""
    return float(np.where(step != 0, secant, 0.0) @ step)
