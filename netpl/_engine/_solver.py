"""Runs the methods on one flow problem until a proof meets the tolerance."""

import numpy as np

from netpl._arrays import Floats, Ints32
from netpl._engine._certificate import Certifier, Proof, slopes_towards
from netpl._engine._circulation import Circulation, Step
from netpl._engine._conjugate import FAR
from netpl._engine._contraction import Contraction, WholeContraction, Widths
from netpl._engine._convexity import check_convex
from netpl._engine._domain import enter_domain
from netpl._engine._feasibility import feasible_flow
from netpl._engine._forest import components, rebalanced
from netpl._engine._interior import InteriorPoint
from netpl._engine._network import Network
from netpl._engine._objective import TotalCost
from netpl._engine._search import TwoSegmentSearch, build_segments
from netpl._engine._segments import moved
from netpl._engine._trust_region import TrustRegion
from netpl._run import NEWTON, TWO_SEGMENT, Run

# A proof is tried once Newton's own estimate of the gap is within this factor of the tolerance.
_LANDING_FACTOR = 300.0
# A method has stalled when this many iterations fail to improve on its best.
_NEWTON_PATIENCE = 8
_SEARCH_PATIENCE = 120
# Flows that outgrow the problem's scale by this factor are running away.
_RUNAWAY = 2.0**100


class NegativeCycle(Exception):
    """The cost falls for ever round `arcs`, which lists a for forwards and ~a for backwards."""

    def __init__(self, arcs: Ints32) -> None:
        super().__init__(arcs)
        self.arcs = arcs


class FlowSolver:
    """`best` is always the best proof so far, so a solve can be stopped at any moment."""

    def __init__(self, network: Network, cost: TotalCost, run: Run, integer: bool = False) -> None:
        self.network, self.cost, self.run, self.integer = network, cost, run, integer
        self.best: Proof | None = None
        self.stationarity = np.inf
        self._certifier = Certifier(network, cost, run.tol)
        self._guess = Step(network.rest_flow(), np.zeros(len(network.demand)))
        self._is_warm = False
        self._root = components(network.tail, network.head, np.abs(network.demand))
        self._scale = self._flow_scale()

    @property
    def is_optimal(self) -> bool:
        if self.best is None or not self.has_proof:
            return False
        return self.best.gap <= (0.0 if self.integer else self.run.tol)

    @property
    def is_converged(self) -> bool:
        return self.is_optimal or self.stationarity <= self.run.tol

    @property
    def has_proof(self) -> bool:
        """Whether a lower bound can be trusted: not if it rests on a gradient by differences."""
        return self.cost.joint is None or self.cost.joint.has_gradient

    def prepare(self, start: Step | None) -> None:
        """Refuse a problem that has no minimum, and take up a warm start."""
        self.check_convex(self._guess.flow)
        if self.cost.joint is None:
            self._check_bounded(self._guess.flow, self.cost)
        if start is not None:
            flow = np.rint(start.flow) if self.integer else start.flow
            flow = np.clip(flow, self.network.lower, self.network.upper)
            self._guess, self._is_warm = Step(flow, start.potential), True
            if self.network.is_balanced(flow) and np.isfinite(self.cost.value(flow)):
                self.offer(*self._guess)

    def check_convex(self, flow: Floats) -> None:
        check_convex(self.cost, flow, max(np.abs(flow).max(initial=0.0), self._scale))

    def offer(self, flow: Floats, potential: Floats) -> None:
        """Prove a feasible flow, and keep it unless the best so far is better."""
        prove = self._certifier.prove_integer if self.integer else self._certifier.prove
        potential = self._grounded(potential)
        proof = prove(flow, potential)
        best = self.best
        if best is not None and self.cost.joint is None and best.excess < proof.excess:
            # The best flow and the best potentials need not come from one iteration.
            if best.objective < proof.objective - best.excess:
                flow, proof = best.flow, prove(best.flow, potential)
            older = prove(flow, best.potential)
            proof = older if older.excess < proof.excess else proof
        self.best = proof
        if not self.has_proof or (self.cost.joint is not None and proof.excess == np.inf):
            self.stationarity = self._certifier.stationarity(proof)

    def settle(self) -> Proof:
        """The best proof. A solve that stopped before it had a feasible flow finds one now."""
        if self.best is None:
            self.offer(self._made_feasible(self._guess.flow), self._guess.potential)
        assert self.best is not None
        return self.best

    def newton(self) -> None:
        """Take interior-point steps until they converge or stall."""
        if self.is_converged or self.run.stopped:
            return
        interior = InteriorPoint(self.network, self.cost.arcs, self._scale)
        with np.errstate(all="ignore"):
            if self._is_warm:
                interior.start_warm(*self._guess)
                self._follow(interior)
            if not (self.is_converged or self.run.stopped):
                interior.start_cold()
                self._follow(interior)

    def _follow(self, interior: InteriorPoint) -> None:
        least, idle = np.inf, 0
        while not self.run.stopped and idle < _NEWTON_PATIENCE:
            excess = interior.predict()
            objective = float(self.cost.arcs.value(interior.point.flow).sum())
            if not np.isfinite(excess + objective):
                return
            estimate = excess / max(abs(objective), 1e-300)
            if estimate <= _LANDING_FACTOR * self.run.tol or interior.is_nearly_done(self.run.tol):
                flow, potential = interior.landing()
                if self.network.is_balanced(flow):
                    self.offer(flow, potential)
            if self.best is None:
                self._guess = Step(interior.point.flow.copy(), interior.point.potential.copy())
            self._record(NEWTON, objective, estimated_gap=estimate)
            if self.is_converged:
                return
            interior.correct()
            least, idle = (excess, 0) if excess < 0.9 * least else (least, idle + 1)

    def two_segment(self) -> None:
        """Take two-segment steps until they converge or stall."""
        if self.is_converged or self.run.stopped:
            return
        circulation = Circulation(self.network.tail, self.network.head, len(self.network.demand))
        if self.best is None:
            self._first_step(circulation)
        if self.is_converged:
            return
        best = self.settle()
        width = np.abs(best.flow).max(initial=0.0) / 4 or self._scale
        if best.gap < 1 and not self.cost.is_linear:
            width *= min(4 * np.sqrt(best.gap), 1.0)
        search, widths = self._search(self.cost, Step(best.flow, best.potential), width)
        least, idle = (np.inf, np.inf), 0
        while not (self.is_converged or self.run.stopped) and idle < _SEARCH_PATIENCE:
            widths.excess = best.excess if self.cost.joint is None else np.inf
            if not search.step():
                return
            self._take(search)
            best = self.settle()
            self._record(TWO_SEGMENT, best.objective, width=widths.common)
            has_gained = best.objective < least[0] - 1e-14 * best.size or best.gap < 0.9 * least[1]
            least, idle = ((best.objective, best.gap), 0) if has_gained else (least, idle + 1)

    def _take(self, search: TwoSegmentSearch) -> None:
        if np.abs(search.flow).max(initial=0.0) > _RUNAWAY * self._scale:
            self._raise_runaway(search.flow)
        if not self.network.is_balanced(search.flow):
            search.flow = self._made_feasible(search.flow)
        search.potential = self._grounded(search.potential)
        self.offer(search.flow, search.potential)

    def _grounded(self, potential: Floats) -> Floats:
        """A common offset would cost the prices their last digits."""
        return potential - potential[self._root]

    def _search(
        self, cost: TotalCost, start: Step, width: float
    ) -> tuple[TwoSegmentSearch, Widths]:
        network, arc_count = self.network, len(start.flow)
        policy: Contraction | TrustRegion
        if cost.joint is not None:
            policy = TrustRegion(cost, width)
        else:
            kind = WholeContraction if self.integer else Contraction
            policy = kind(width, arc_count, 40) if cost.is_linear else kind(width, arc_count)
        circulation = Circulation(network.tail, network.head, len(network.demand))
        bounds = network.lower, network.upper
        return TwoSegmentSearch(circulation, cost, bounds, start, policy, cost.describe), policy

    def _first_step(self, circulation: Circulation) -> None:
        """Carry the demands. For linear costs this step is the whole problem."""
        network, (flow, potential) = self.network, self._guess
        unmet = network.unmet_demand(flow)
        width = np.abs(unmet).sum() / 2
        if self.cost.is_linear:
            width += self._most_circulation(flow)
        if width > 0:
            bounds = network.lower, network.upper
            widths = np.full(len(flow), np.ceil(width) if self.integer else width)
            segments = build_segments(self.cost.arcs, flow, bounds, widths, self.cost.describe)
            step = circulation.carry(segments, unmet, 52 if self.cost.is_linear else 20)
            flow, potential = moved(flow, step.flow, *bounds), step.potential
        if network.unmet_demand(flow).any() and not self.integer:
            flow = rebalanced(network, flow)
        self.offer(self._made_feasible(flow), potential)
        self._record(TWO_SEGMENT, self.settle().objective, width=width)

    def _most_circulation(self, flow: Floats) -> float:
        """How much flow the profitable cycles of a bounded linear problem can hold."""
        slope = self.cost.arcs.linear
        rooms = np.concatenate([self.network.upper - flow, flow - self.network.lower])
        profitable = rooms[np.concatenate([slope < 0, slope > 0])].sum()
        return float(profitable if profitable < np.inf else rooms[rooms < np.inf].sum())

    def _made_feasible(self, flow: Floats) -> Floats:
        self.network, flow = feasible_flow(self.network, flow)
        self._certifier.network = self.network
        nowhere = np.zeros(len(self.network.demand))
        return enter_domain(
            self.cost, flow, lambda cost, x: self._search(cost, Step(x, nowhere), self._scale)[0]
        )

    def _check_bounded(self, flow: Floats, cost: TotalCost) -> None:
        if np.isfinite(cost.lower).all() and np.isfinite(cost.upper).all():
            return
        limits = slopes_towards(cost, flow, np.full(len(flow), FAR))
        if (limits.ceiling < 0).any() or (limits.floor > 0).any():
            _, cycle = limits.fit(self.network, np.zeros(len(self.network.demand)))
            if len(cycle):
                feasible_flow(self.network, flow)
                raise NegativeCycle(cycle)

    def _raise_runaway(self, flow: Floats) -> None:
        """Name a cycle of the arcs that have run away."""
        from netpl._engine._certificate import SlopeLimits

        huge = np.abs(flow).max() / len(flow) / 4
        limits = SlopeLimits(
            np.where(flow < -huge, 1.0, -np.inf), np.where(flow > huge, -1.0, np.inf)
        )
        raise NegativeCycle(limits.fit(self.network, np.zeros(len(self.network.demand)))[1])

    def _flow_scale(self) -> float:
        """A typical flow, from the demands, or else from where the costs would like to be."""
        flow = self._guess.flow
        for sizes in self._flow_sizes(flow):
            sizes = np.abs(sizes[np.isfinite(sizes) & (sizes != 0)])
            if len(sizes):
                return float(sizes.mean())
        return 1.0

    def _flow_sizes(self, flow: Floats):  # type: ignore[no-untyped-def]
        network, arcs = self.network, self.cost.arcs
        yield network.unmet_demand(flow)
        wanted = np.clip(arcs.flow_at(np.zeros(len(flow))), network.lower, network.upper)
        yield np.where(arcs.is_invertible & ~arcs.is_linear, wanted, flow)
        yield network.upper - network.lower

    def _record(self, method: str, objective: float, **figures: float) -> None:
        best = self.best if self.has_proof else None
        if self.cost.joint is not None:
            figures["stationarity"] = self.stationarity
        self.run.record(
            method,
            objective=self.best.objective if self.best else objective,
            lower_bound=best.lower_bound if best else -np.inf,
            gap=best.gap if best else np.inf,
            **figures,
        )
