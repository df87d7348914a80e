"""Newton steps for one commodity: Mehrotra's predictor-corrector on the graph's Laplacian."""

import numpy as np

from netpl._arrays import Floats
from netpl._engine._barrier import (
    Direction,
    Model,
    Point,
    advance,
    aim,
    complementarity_after,
    complete,
    flow_after,
    landing,
    linearise,
)
from netpl._engine._forest import components, rebalanced
from netpl._engine._laplacian import Laplacian
from netpl._engine._network import Network
from netpl.costs._packed import ArcCosts

P = dict(
    x=1.0,
    mu=1.0,
    frac=0.995,
    same=1,
    floor=0.01,
    damp=1.0,
    power=3,
    bend=2.0,
    warm=0.1,
    patience=25,
)


class InteriorPoint:
    """Iterates that stay strictly inside the bounds, and meet the demands only in the limit."""

    def __init__(self, network: Network, costs: ArcCosts, flow_scale: float) -> None:
        self.network, self.costs, self.flow_scale = network, costs, flow_scale * P["x"]
        is_free = network.lower < network.upper
        self._has_lower = is_free & np.isfinite(network.lower)
        self._has_upper = is_free & np.isfinite(network.upper)
        self._bound_count = int(self._has_lower.sum() + self._has_upper.sum())
        root = components(network.tail[is_free], network.head[is_free], np.abs(network.demand))
        self._laplacian = Laplacian(network.tail, network.head, root)
        still = np.zeros(len(network.tail))
        self._no_step = Direction(still, np.zeros(len(root)), still, still)

    def start_cold(self) -> None:
        flow = self._inside(self.network.rest_flow(), self.flow_scale)
        self._slope = self.costs.slope(flow)
        self._centre = self._typical_slope(flow) * self.flow_scale * P["mu"]
        self._centre_point(flow, np.zeros(len(self.network.demand)))

    def start_warm(self, flow: Floats, potential: Floats) -> None:
        """Start near an earlier answer, as far inside the bounds as its errors call for."""
        self._slope = self.costs.slope(flow := self._inside(flow, 1e-4 * self.flow_scale))
        typical = self._typical_slope(flow)
        reduced = self._slope - self.network.prices(potential)
        unmet = np.abs(self.network.unmet_demand(flow)).mean() / self.flow_scale
        rooms = np.where(reduced > 0, flow - self.network.lower, self.network.upper - flow)
        astray = (np.abs(reduced) * np.minimum(rooms, self.flow_scale)).mean()
        error = min(max(unmet, astray / (typical * self.flow_scale), 1e-4), 1.0)
        self._centre = P["warm"] * error * typical * self.flow_scale
        margin = self._centre / (np.abs(reduced) + np.sqrt(P["warm"] * error) * typical)
        self._slope = self.costs.slope(flow := self._inside(flow, margin))
        self._centre_point(flow, potential.copy())

    def _typical_slope(self, flow: Floats) -> float:
        slopes = np.abs(self._slope) + self.costs.curvature(flow) * self.flow_scale
        slopes = slopes[np.isfinite(slopes) & (slopes > 0)]
        return float(slopes.mean()) if len(slopes) else 1.0

    def _inside(self, flow: Floats, margin: Floats | float) -> Floats:
        lower, upper = self.network.lower, self.network.upper
        margin = np.minimum(margin, (upper - lower) / 2)
        return np.minimum(np.maximum(flow, lower + margin), upper - margin)

    def _centre_point(self, flow: Floats, potential: Floats) -> None:
        lower_slack = np.where(self._has_lower, flow - self.network.lower, np.inf)
        upper_slack = np.where(self._has_upper, self.network.upper - flow, np.inf)
        duals = self._centre / lower_slack, self._centre / upper_slack
        self.smallest_objective = 1e-6 * self._centre
        self._least_error, self._idle = np.inf, 0
        self.point = Point(flow, potential, lower_slack, upper_slack, *duals)

    def predict(self) -> float:
        """Factor the system and aim straight at the optimum. Returns an estimate of the excess."""
        self._curvature = self.costs.curvature(self.point.flow)
        damping = P["damp"] * self._centre / self.flow_scale**2
        self._model = linearise(self.network, self.point, self._slope, self._curvature, damping)
        self._laplacian.set_weights(self._model.weight)
        self._predictor, self._reach = self._direction(self._no_step, 0.0)
        return self._model.complementarity + self._model.dual_error

    def landing(self) -> tuple[Floats, Floats]:
        """The flow and potentials that the predictor points at, as balanced as a forest can."""
        flow = landing(self.network, self.point, self._predictor, self._curvature)
        is_inside = (flow > self.network.lower) & (flow < self.network.upper)
        room = np.minimum(flow - self.network.lower, self.network.upper - flow)
        flow = rebalanced(self.network, flow, np.minimum(room, self.flow_scale) * is_inside)
        return flow, self.point.potential + self._predictor.potential

    def correct(self) -> bool:
        """Take a step towards the central path. Returns its length."""
        model = self._model
        primal, dual = (min(length, 1.0) for length in self._reach)
        if self._bound_count:
            left = complementarity_after(self.point, self._predictor, primal, dual)
            wanted = (left / model.complementarity) ** P["power"] * model.complementarity
            wanted = max(wanted, min(P["floor"] * model.dual_error, model.complementarity))
            self._centre = wanted / self._bound_count
            step, (primal, dual) = self._direction(self._predictor, self._centre)
            primal, dual = min(P["frac"] * primal, 1.0), min(P["frac"] * dual, 1.0)
            if P["same"]:
                primal = dual = min(primal, dual)
        else:
            step = self._predictor
            self._centre *= 0.01
        for _ in range(30):
            flow = flow_after(self.network, self.point, step, primal)
            slope = self.costs.slope(flow)
            if self._is_trusted(model, step, primal, slope):
                break
            primal, dual = primal / 2, dual / 2
        advance(self.point, step, flow, primal, dual)
        self._slope = slope
        error = model.complementarity + model.dual_error
        self._idle = 0 if error < 0.9 * self._least_error else self._idle + 1
        self._least_error = min(error, self._least_error)
        return self._idle < P["patience"]

    def _is_trusted(self, model: Model, step: Direction, length: float, slope: Floats) -> bool:
        moves = model.weight > 0
        rise = (slope - self._slope)[moves] @ step.flow[moves]
        allowed = (step.flow[moves] / model.weight[moves]) @ step.flow[moves]
        return bool(rise <= P["bend"] * allowed)

    def _direction(
        self, predictor: Direction, centre: float
    ) -> tuple[Direction, tuple[float, float]]:
        step, unmet = aim(self.network, self.point, self._model, predictor, centre)
        step = step._replace(potential=self._laplacian.solve(unmet))
        return step, complete(self.network, self.point, self._model, step)
