"""Seeded small models, crowded with every kind of device."""

import random
from collections import defaultdict

VALVES = ("PRV", "PRV", "PRV", "PSV", "FCV", "TCV", "PBV", "GPV", "PCV")
CURVES = """one 20 30
three 0 45
three 20 35
three 40 10
shallow 0 50
shallow 10 30
shallow 40 10
many 5 40
many 15 36
many 30 25
many 50 5
loss 0 0
loss 10 2
loss 50 30"""


def random_model(seed, size=None, device_share=0.25):
    """The text of an .inp file: a grid with some links missing, fed at two to five places."""
    rng = random.Random(seed)
    size = size or rng.randint(2, 5)
    rows = defaultdict(list, JUNCTIONS=[], RESERVOIRS=[], TANKS=[])
    rows.update(CURVES=[CURVES], PATTERNS=["day 1 0.3 1.6 0 0.8"])
    formula = rng.choice(["H-W", "H-W", "D-W", "C-M"])
    roughness = {"H-W": 110, "D-W": 0.2, "C-M": 0.012}[formula]

    def pipe(name, tail, head, status="OPEN"):
        sizes = f"{rng.uniform(20, 900):.0f} {rng.choice([80, 100, 150, 200, 300])} {roughness}"
        rows["PIPES"].append(f"{name} {tail} {head} {sizes} {rng.choice([0, 0, 2])} {status}")

    def link(name, tail, head):
        if rng.random() > device_share:
            pipe(name, tail, head, rng.choices(["OPEN", "CV", "CLOSED"], [20, 3, 1])[0])
            return
        rows["JUNCTIONS"] += [f"{name}a {rng.uniform(0, 20):.1f}", f"{name}b 5"]
        pipe(f"{name}i", tail, f"{name}a")
        pipe(f"{name}o", f"{name}b", head)
        section, fields = _random_device(rng)
        rows[section].append(f"{name} {name}a {name}b {fields}")

    grid = [(x, y) for x in range(size) for y in range(size)]
    for x, y in grid:
        demand = rng.choices([0, rng.uniform(0, 6), -rng.uniform(0, 2)], [6, 14, 1])[0]
        rows["JUNCTIONS"].append(f"J{x}_{y} {rng.uniform(0, 30):.1f} {demand:.3f} day")
        if rng.random() < 0.05:
            rows["EMITTERS"].append(f"J{x}_{y} {rng.uniform(0.05, 0.5):.2f}")
        for name, (u, v) in ((f"E{x}_{y}", (x + 1, y)), (f"N{x}_{y}", (x, y + 1))):
            if max(u, v) < size and rng.random() < 0.85:
                link(name, *(f"J{x}_{y}", f"J{u}_{v}")[:: rng.choice([1, 1, 1, -1])])
    for source in range(rng.randint(1, 2)):
        rows["RESERVOIRS"].append(f"R{source} {rng.uniform(40, 90):.1f}")
        link(f"S{source}", f"R{source}", "J{}_{}".format(*rng.choice(grid[: 1 + 99 * source])))
    for tank in range(rng.randint(1, 3)):
        level = rng.choice([0, 2, 2, 4])
        rows["TANKS"].append(
            f"T{tank} {rng.uniform(35, 70):.1f} {level} 0 4 {rng.randint(8, 25)} 0"
        )
        pipe(f"L{tank}", f"T{tank}", "J{}_{}".format(*rng.choice(grid)))
    rows["OPTIONS"] = ["UNITS LPS", f"HEADLOSS {formula}"]
    if rng.random() < 0.3:
        rows["OPTIONS"] += ["DEMAND MODEL PDA", f"REQUIRED PRESSURE {rng.choice([0.1, 15, 40])}"]
    if rng.random() < 0.2:
        rows["LEAKAGE"] = [f"{line.split()[0]} 2 0.05" for line in rows["PIPES"][::3]]
    rows["TIMES"] = ["DURATION 6"]
    return "".join(f"[{name}]\n" + "\n".join(lines) + "\n" for name, lines in rows.items())


def _random_device(rng):
    if rng.random() < 0.3:
        law = rng.choice(["HEAD one", "HEAD three", "HEAD shallow", "HEAD many", "POWER 3"])
        return "PUMPS", f"{law} SPEED {rng.choice([1, 1, 0.8, 1.2])}"
    kind = rng.choice(VALVES)
    most = {"FCV": 15, "PBV": 8, "PCV": 100}.get(kind, 70)
    setting = "loss" if kind == "GPV" else f"{rng.uniform(0.02, 1) * most:.1f}"
    return "VALVES", f"150 {kind} {setting} {rng.choice([0, 0, 3]) if kind != 'PCV' else 3}"
