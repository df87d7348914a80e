"""Newton's method for traffic. An iteration has four steps:

1. Trees: each commodity's shortest paths at the present prices.
2. Cycles: where its flow leaves its tree. Equal cycles of all commodities merge into choices.
3. Sweeps: a Newton step across one choice at a time.
4. Conjugate gradients, near equilibrium: a Newton step across all choices together.

Steps 1 and 2 run on threads, and only read the prices, so the threads never change the result.
Far from equilibrium the commodities go in stages, so that later ones see what earlier ones did.
"""

import numpy as np
from numpy.typing import NDArray

from netpl._run import NEWTON
from netpl.traffic._assignment import Assignment, split_in_stages
from netpl.traffic._choices import (
    NONE,
    SIDE,
    Choices,
    describe_sides,
    merge_cycles,
    sweep,
    take_back,
)
from netpl.traffic._conjugate import TERM, UNKNOWN, Quadratic, build_quadratic, minimise, take_steps
from netpl.traffic._curves import CONSTANT, set_tangents
from netpl.traffic._cycles import NODE, SEGMENT, TALLY, Cycles, Search, WalkSpace, find_cycles
from netpl.traffic._flows import allocate
from netpl.traffic._hierarchy import Indices
from netpl.traffic._proof import Proof
from netpl.traffic._shortest import tree_metric

P = dict(
    load=8,
    stages=4,
    stage_gap=3e-3,
    rounds=4,
    repeats=4,
    relax=1.3,
    target=0.02,
    idle=0.3,
    cg_gap=1e-4,
    cg_it=100,
    cg_target=0.003,
    damp=1e-6,
    cg_n=1,
    pre=2,
    post=2,
    erounds=2,
    verbose=0,
    inner=1e-3,
    most=6,
    poor=0.5,
    decay=0,
    per=2e6,
    few=0,
)

# Room for cycles to begin with, in slots. It takes memory only when used, and doubles if short.
_SLOTS_PER_NODE = 4
_MOST_FIRST_SLOTS = 2**25
_SLOTS_PER_SEGMENT = 8


class CycleFinder:
    """Steps 1 and 2, with each thread's working space."""

    def __init__(self, assignment: Assignment) -> None:
        self._assignment = assignment
        model = assignment.model
        nodes, arcs = model.graph.node_count, model.arc_count
        self._spaces = [
            WalkSpace(
                np.zeros(nodes, NODE),
                np.zeros(arcs, np.uint32),
                *(np.empty(size, np.uint32) for size in (2 * arcs + 1, nodes + 1, nodes + 1)),
            )
            for _ in assignment.trees
        ]
        self._tallies = [np.zeros(1, TALLY) for _ in assignment.trees]
        self._cramped = np.zeros(len(model.origin_zone), np.bool_)
        self._is_flat = model.curves["kind"] == CONSTANT
        self._is_flat[model.capped] = False
        self._flat_cost = model.fixed_cost + self._is_flat * model.curves["time"]
        wanted = _SLOTS_PER_NODE * nodes * len(model.origin_zone)
        self._reserve(1024 + min(wanted // len(self._spaces), _MOST_FIRST_SLOTS))

    def choices(self, stage: list[Indices]) -> Choices:
        """The choices of some commodities of each class."""
        assignment = self._assignment
        if self._cramped.any():
            assignment.make_room()
            self._cramped.fill(False)
        while (segments := self._find(stage)) is None:
            self._reserve(2 * self._share)
        table = np.full(1 << len(segments).bit_length(), NONE, np.uint32)
        sides = np.empty(len(segments), SIDE)
        side_count, arc_count = merge_cycles(segments, table, sides)
        own = sides[:side_count], np.empty(arc_count, np.uint32), segments, self._slots
        choices = Choices(*own, assignment.flows.flow, assignment.tangents, assignment.model.curves)
        describe_sides(choices, assignment.flows.arc, self._is_flat, self._flat_cost)
        return choices

    def _reserve(self, share: int) -> None:
        self._share, self._slots = share, allocate(share * len(self._spaces), np.uint32)
        self._cycles = [
            Cycles(allocate(share // _SLOTS_PER_SEGMENT * 2, SEGMENT), self._slots, tally)
            for tally in self._tallies
        ]

    def _find(self, stage: list[Indices]) -> NDArray | None:
        """The segments in order of commodity, or None if there was too little room."""
        assignment, model = self._assignment, self._assignment.model
        for thread, tally in enumerate(self._tallies):
            tally[0] = 0, thread * self._share, (thread + 1) * self._share, tally.item(0)[-1]

        def find_part(thread: int, part: Indices) -> NDArray | None:
            cycles = self._cycles[thread]
            begin = cycles.tally.item(0)[0]
            state = assignment.trees[thread], assignment.flows, self._spaces[thread], cycles
            fits = find_cycles(model.network, task, model.commodities, part, *state, self._cramped)
            return cycles.segments[begin : cycles.tally.item(0)[0]] if fits else None

        found = []
        longest = 2 * assignment.longest or 1.0
        for row, members in enumerate(stage):
            metric = tree_metric(model.graph.hierarchy, assignment.arc_costs(row), longest)
            task = Search(metric, longest, row, model.unmade_arc)
            found += assignment.share_out(find_part, members)
        parts = [part for part in found if part is not None]
        if len(parts) < len(found):
            return None
        if len(parts) == 1:
            return parts[0]
        # NumPy copies records a field at a time, and bytes at once.
        return np.concatenate([part.view(np.uint8) for part in parts]).view(SEGMENT)


class Newton:
    """Chooses the stages of each iteration, and how hard to work on their choices."""

    name = NEWTON

    def __init__(self, assignment: Assignment) -> None:
        self._assignment = assignment
        self._finder = CycleFinder(assignment)
        model = assignment.model
        count = max(P["stages"], int(len(model.origin_zone) * model.graph.node_count / P["per"]))
        self._stages = split_in_stages(model.members, count)
        self._effort, self._best = 0, np.inf

    def iterate(self, proof: Proof) -> None:
        """Take the four steps once."""
        gap = proof.imbalance
        if gap <= P["cg_gap"]:
            self._effort = (
                min(self._effort + 1, P["most"])
                if gap > P["poor"] * self._best
                else max(self._effort - P["decay"], 0)
            )
        self._best = min(self._best, gap)
        stages = self._stages if gap > P["stage_gap"] else [self._assignment.model.members]
        for stage in stages:
            choices = self._finder.choices(stage)
            if P["verbose"]:
                print(
                    f"{gap:.1e}",
                    len(choices.segments) // 2,
                    len(choices.sides) // 2,
                    len(choices.arcs),
                    self._effort,
                )
            few = (
                len(stages) == 1
                and len(choices.arcs)
                < P["few"]
                * len(self._assignment.model.origin_zone)
                * self._assignment.model.graph.node_count
            )
            if gap > P["cg_gap"] and not few:
                _sweep(choices, P["erounds"] if len(stages) > 1 else P["rounds"])
                continue
            first = _sweep(choices, P["pre"])[0]
            for _ in range(P["cg_n"] + self._effort):
                _step_together(choices, P["cg_it"] * (1 + self._effort))
                if _sweep(choices, P["post"])[1] <= P["inner"] * first:
                    break


def _sweep(choices: Choices, rounds: int) -> tuple[float, float]:
    active = np.empty(len(choices.sides) // 2, np.uint32)
    return sweep(choices, rounds, P["repeats"], P["relax"], P["target"], P["idle"], active)


def _step_together(choices: Choices, iterations: int) -> None:
    """Step 4. The step is cut back until it is sure to lower the objective."""
    tangents, curves = choices.tangents, choices.curves
    set_tangents(tangents, curves)
    unknowns = np.zeros(len(choices.sides) // 2, UNKNOWN)
    model = Quadratic(unknowns, np.empty_like(choices.arcs), np.zeros(len(curves), TERM))
    count, term_count = build_quadratic(choices, model, np.full(len(curves), NONE, np.uint32))
    model = Quadratic(unknowns[:count], model.arcs, model.terms[:term_count])
    minimise(model, iterations, P["cg_target"], P["damp"])

    flow, price = tangents["flow"].copy(), tangents["price"].copy()
    choices.segments["moved"] = 0.0
    start = take_steps(choices, model.unknowns)
    change = tangents["flow"] - flow

    def slope_at(share: float) -> float:
        tangents["flow"] = flow + share * change
        set_tangents(tangents, curves)
        return start + float((change * (tangents["price"] - price)).sum())

    # The slope only grows, so the objective is lower if it is negative on average at ½ and 1.
    share = 1.0 if start < 0 else 0.0
    while (end := slope_at(share)) > 0 and share > 0:
        if slope_at(share / 2) + end <= 0:
            slope_at(share)
            break
        share *= min(max(start / (start - end), 0.1), 0.9) if share > 1e-6 else 0.0
    if share < 1:
        take_back(choices, 1.0 - share)
