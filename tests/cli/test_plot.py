import json
import sys
from pathlib import Path

import pytest


@pytest.mark.parametrize(
    ("line", "texts"),
    [
        ("solve supply", ["Flow", "Objective"]),
        ("solve riverton", ["Volume / capacity", "Lower bound"]),
        ("solve town.inp", ["Pressure (m)", "Tank level (m)", "Pump flow (LPS)"]),
        ("example town --size 20 --snapshot", ["Pressure (m)", "Head residual (m)"]),
    ],
)
def test_each_kind_of_problem_is_drawn(netpl, line, texts):
    summary = json.loads(netpl(f"{line} --plot maps/result.svg --json").stdout)
    assert summary["files"] == [str(Path("maps/result.svg"))]
    picture = Path("maps/result.svg").read_text("utf-8")
    assert [text for text in texts if f"<!-- {text} -->" not in picture] == []


@pytest.mark.parametrize("inputs", ["riverton", "town.inp"])
def test_an_unfinished_run_is_drawn_as_such(netpl, inputs):
    netpl(f"solve {inputs} --max-iterations 1 --plot result.svg", status=1)
    assert "iteration limit" in Path("result.svg").read_text("utf-8").lower()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--plot map.txt", "must end in one of .png"),
        ("--plot riverton", "it is a folder"),
        ("--plot riverton/riverton_net.tntp", "this is an input file"),
        ("--plot map.png --tntp-flows map.png", "two outputs"),
    ],
)
def test_a_bad_name_is_refused_before_solving(netpl, options, message):
    result = netpl(f"solve riverton {options}", status=2)
    assert message in result.stderr
    assert result.stdout == ""


def test_without_matplotlib_nothing_is_solved(netpl, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    result = netpl("solve supply --plot map.png", status=2)
    assert 'pip install ".[plot]"' in result.stderr
    assert result.stdout == ""
