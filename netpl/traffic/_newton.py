"""Newton's method on the commodities' cycles."""

import os
import time
from collections import defaultdict

import numpy as np

from netpl.traffic._assignment import Assignment, split_in_stages
from netpl.traffic._proof import Proof
from netpl.traffic._shortest import tree_metric
from netpl.traffic._choices import NONE, SIDE, Choices, merge_cycles, sweep
from netpl.traffic._conjugate import UNKNOWN, list_unknowns, move_towards, solve_model
from netpl.traffic._curves import set_tangents
from netpl.traffic._cycles import NODE, SEGMENT, USED, Cycles, Search, WalkSpace, find_cycles
from netpl.traffic._flows import sizes, with_room
from netpl.traffic._hierarchy import Indices
from netpl.traffic._lanes import LANES

P = dict(
    load=8,
    stages=4,
    stage_gap=3e-3,
    filt=0.0,
    filt_gap=1e-4,
    rounds=4,
    repeats=4,
    relax=1.3,
    target=0.02,
    idle=0.3,
    cg_gap=1e-4,
    cg_it=50,
    cg_target=0.02,
    damp=1e-6,
    enough=50.0,
    cg_n=1,
    pre=2,
    post=2,
    erounds=2,
    verbose=0,
)
T = defaultdict(float)
now = time.perf_counter


class _Finder:
    """One thread's working space and the cycles that it has found."""

    def __init__(self, assignment: Assignment, thread: int) -> None:
        self._assignment = assignment
        self._trees = assignment.trees[thread]
        nodes, arcs = assignment.model.graph.node_count, assignment.model.arc_count
        sides = np.empty((2, nodes + 1), np.uint32)
        closing = np.empty(2 * arcs + 1, np.uint32)
        self._space = WalkSpace(np.zeros(nodes, NODE), np.zeros(arcs, np.uint32), closing, *sides)
        size = 4096 + len(assignment.model.origin_zone) * nodes // 8
        self.cycles = Cycles(
            np.empty(size // 16 * 2, SEGMENT), np.empty(size, np.uint32), np.zeros(1, USED)
        )

    def find(self, task: Search, members: Indices, cramped) -> tuple[int, int, int, int]:
        model, flows = self._assignment.model, self._assignment.flows
        before = self.cycles.used.item(0)[:2]
        while True:
            state = self._trees, flows, self._space, self.cycles, cramped
            done = find_cycles(model.network, task, model.commodities, members, *state)
            members = members[done:]
            if not len(members):
                return (*before, *self.cycles.used.item(0)[:2])
            segments, slots, used = self.cycles
            self.cycles = Cycles(
                np.empty(2 * len(segments), SEGMENT), np.empty(2 * len(slots), np.uint32), used
            )
            a, b, _ = used.item(0)
            self.cycles.segments[:a] = segments[:a]
            self.cycles.slots[:b] = slots[:b]


class Newton:
    name = "newton"

    def __init__(self, assignment: Assignment) -> None:
        self._assignment = assignment
        self._finders = [_Finder(assignment, thread) for thread in range(len(assignment.trees))]
        self._cramped = np.zeros(len(assignment.model.origin_zone), np.bool_)
        self.count = None

    def iterate(self, proof: Proof) -> None:
        A = self._assignment
        stages = split_in_stages(
            A.model.members, P["stages"] if proof.imbalance > P["stage_gap"] else 1
        )
        least = (
            P["filt"] * proof.excess_cost / (sizes(A.flows).sum() + 1)
            if proof.imbalance > P["filt_gap"]
            else 0.0
        )
        self.stat = [0, 0, 0, 0, 0, 0]
        for stage in stages:
            t = now()
            segments, slots = self._find(stage, least)
            T["find"] += now() - t
            t = now()
            if not len(segments):
                continue
            choices = self._merge(segments, slots)
            T["merge"] += now() - t
            t = now()
            self.stat[0] += len(segments) // 2
            self.stat[1] += len(slots)
            self.stat[2] += len(choices.sides) // 2
            active = np.empty(len(choices.sides) // 2, np.uint32)

            def sw(rounds):
                t = now()
                r = sweep(choices, rounds, P["repeats"], P["relax"], P["target"], P["idle"], active)
                T["sweep"] += now() - t
                return r

            if proof.imbalance > P["cg_gap"]:
                sw(P["erounds"] if len(stages) > 1 else P["rounds"])
            else:
                sw(P["pre"])
                for _ in range(P["cg_n"]):
                    t = now()
                    self._conjugate(choices)
                    T["cg"] += now() - t
                    sw(P["post"])
        if self._cramped.any():
            T["repack"] += 1e-3
            size = sizes(A.flows)
            A.make_room()
            self._cramped.fill(False)
        if P["verbose"]:
            print(f"{proof.gap:.2e} {proof.objective:.15g}", self.stat, sizes(A.flows).sum())

    def _find(self, stage, least):
        A = self._assignment
        for finder in self._finders:
            finder.cycles.used["segments"] = finder.cycles.used["slots"] = 0
        spans = []
        for vehicle_class, members in enumerate(stage):
            longest = 2 * A.longest or 1.0
            t = now()
            task = Search(
                tree_metric(A.model.graph.hierarchy, A.arc_costs(vehicle_class), longest),
                longest,
                least,
                vehicle_class,
                A.model.unmade_arc,
            )
            T["(metric)"] += now() - t
            spans += A.share_out(
                lambda thread, part: (
                    thread,
                    *self._finders[thread].find(task, part, self._cramped),
                ),
                members,
            )
        if all(span[0] == 0 for span in spans):
            segments, slots, used = self._finders[0].cycles
            a, b, _ = used.item(0)
            return segments[:a], slots[:b]
        segments = np.empty(sum(s[3] - s[1] for s in spans), SEGMENT)
        slots = np.empty(sum(s[4] - s[2] for s in spans), np.uint32)
        a = b = 0
        for thread, a0, b0, a1, b1 in spans:
            cycles = self._finders[thread].cycles
            part = segments[a : a + a1 - a0]
            part.view(np.uint8)[:] = cycles.segments[a0:a1].view(np.uint8)
            slots[b : b + b1 - b0] = cycles.slots[b0:b1]
            for field in ("begin", "end"):
                part[field] += np.uint32((b - b0) % 2**32)
            a, b = a + a1 - a0, b + b1 - b0
        return segments, slots

    def _merge(self, segments, slots):
        A = self._assignment
        table = np.full(1 << len(segments).bit_length(), NONE, np.uint32)
        sides = np.empty(len(segments), SIDE)
        count, arcs = merge_cycles(
            segments, slots, A.flows, A.model.curves, A.model.fixed_cost, table, sides
        )
        return Choices(
            sides[:count], arcs, segments, slots, A.flows.flow, A.tangents, A.model.curves
        )

    def _conjugate(self, choices):
        set_tangents(choices.tangents, choices.curves)
        unknowns = np.empty(len(choices.sides) // 2, UNKNOWN)
        unknowns = unknowns[: list_unknowns(choices, unknowns, P["enough"])]
        slope = choices.tangents["slope"].copy()
        its = solve_model(
            choices,
            unknowns,
            P["cg_it"],
            P["cg_target"],
            P["damp"],
            slope,
            *np.zeros((2, len(slope))),
        )
        start, end = move_towards(choices, unknowns, 1.0)
        self.stat[3] = len(unknowns)
        self.stat[4] += its
        self.stat[5] = round(end / (abs(start) + 1e-300), 2)
        if end > -0.9 * start:
            unknowns["step"] = unknowns["moved"]
            move_towards(choices, unknowns, max(start / (start - end), 0.0) if start < 0 else 0.0)
        set_tangents(choices.tangents, choices.curves)
