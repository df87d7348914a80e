"""Derivatives against central differences."""

import numpy as np
import pandas as pd
import pytest

import netpl
from netpl import water
from tests.water.conftest import CASES

EVERYTHING = (
    (CASES / "everything.inp").read_text().replace("P7 H C 500 80 90 0 CLOSED", "P7 B E 900 40 90")
)


def central_differences(network, parameter, of, columns):
    roughness, derivatives = network.links.roughness, {}
    for name in columns:
        step = 1e-7 if parameter == "demand" else 1e-4 * roughness[name]
        keyword, middle = (
            ("extra_demand", 0) if parameter == "demand" else (parameter, roughness[name])
        )
        less, more = (
            getattr(network.changed(**{keyword: {name: middle + change}}).solve(tol=1e-12), of)
            for change in (-step, step)
        )
        derivatives[name] = (more - less) / (2 * step)
    return pd.DataFrame(derivatives)


def assert_matches(network, parameter, of, columns=None):
    found = network.solve(tol=1e-11).sensitivity(parameter, of=of, columns=columns)
    expected = central_differences(network, parameter, of, found.columns).loc[found.index]
    np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-6 * expected.abs().max().max())


@pytest.mark.parametrize("parameter", ["demand", "roughness"])
@pytest.mark.parametrize("of", ["head", "flow"])
@pytest.mark.parametrize(("formula", "roughness"), [("H-W", 100), ("D-W", 3e-4), ("C-M", 0.012)])
def test_with_active_valves_in_loops(inp, parameter, of, formula, roughness):
    network = water.read_inp(inp(EVERYTHING.replace("UNITS LPS", f"UNITS LPS|HEADLOSS {formula}")))
    pipes = network.links.query("kind == 'pipe'").index
    network = network.changed(roughness=dict.fromkeys(pipes, roughness), diameter={"P8": 0.03})
    network = network.changed(setting={"psv": 51, "fcv": 0.005})
    assert (network.solve().link_status[["prv", "psv", "fcv"]] == "active").all()
    assert_matches(network, parameter, of)


@pytest.mark.parametrize("of", ["head", "flow"])
def test_with_pressure_driven_demand(town, of):
    network = town.changed(pressure_driven=True, minimum_pressure=10, required_pressure=45)
    assert (network.solve().shortfall > 0).sum() >= 3
    assert_matches(network, "demand", of, town.nodes.query("demand > 0").index)


def test_chosen_rows_and_columns_match_the_full_matrix(town):
    solution = town.solve()
    full = solution.sensitivity("demand")
    assert full.shape == (11, 11)
    for rows, columns in (
        (["quay"], None),
        (None, ["mill", "hill"]),
        (["hill", "works"], ["beach"]),
    ):
        part = solution.sensitivity("demand", rows=rows, columns=columns)
        np.testing.assert_allclose(
            part, full.loc[rows or slice(None), columns or slice(None)], atol=1e-9
        )
    assert (solution.sensitivity("demand", rows=["tower"]) == 0).all().all()


def test_cut_off_junctions_have_no_derivatives(town):
    matrix = town.changed(closed="promenade").solve().sensitivity("demand")
    assert matrix["beach"].isna().all()
    assert matrix.loc["beach"].isna().all()
    assert matrix.drop(index="beach", columns="beach").notna().all().all()


def test_bad_requests(town):
    solution = town.solve()
    with pytest.raises(netpl.InputError, match="'lift' is not a pipe"):
        solution.sensitivity("roughness", columns=["lift"])
    with pytest.raises(netpl.InputError, match="parameter must be one of"):
        solution.sensitivity("length")
    with pytest.raises(netpl.InputError, match="converged"):
        town.solve(max_iterations=1, strict=False).sensitivity("demand")
