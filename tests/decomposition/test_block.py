import doctest
import importlib

import numpy as np
import pytest
from scipy import sparse

from netpl import InputError, decomposition
from netpl.decomposition import Block, primal_dual

GOOD = {"c": [1.0, 2.0], "A_ub": [[-1.0, -1.0]], "b_ub": [-1.0], "linking": [0]}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"c": []}, "c is empty"),
        ({"c": [1, np.nan]}, r"c\[1\] must be finite"),
        ({"c": ["1", "2"]}, "c must be an array of real numbers"),
        ({"c": [[1, 2]]}, "c must be a vector"),
        ({"b_ub": None}, "A_ub and b_ub must be given together"),
        ({"b_ub": [1, 2]}, r"A_ub has shape \(1, 2\), but b_ub and c call for \(2, 2\)"),
        ({"A_ub": [[1, 2], [3]]}, "A_ub must be an array"),
        ({"A_ub": [[1j, 2]]}, "A_ub must be an array of real"),
        ({"A_ub": sparse.coo_matrix([[1, np.inf]])}, r"A_ub\[0, 1\] must be finite"),
        ({"A_eq": [[None, 1]], "b_eq": [0]}, r"A_eq\[0, 0\] must be finite"),
        ({"lower": [0, 3], "upper": 2}, r"no value lies between lower\[1\]"),
        ({"upper": np.nan}, "no value lies between"),
        ({"upper": [1, 2, 3]}, "upper must be one number or 2"),
        ({"linking": [2]}, "linking names column 2, but"),
        ({"linking": [-1]}, "linking names column -1, but"),
        ({"linking": [0, 0]}, "linking names column 0 twice"),
        ({"linking": [True, False]}, "linking must list column numbers"),
        ({"g": 3}, "g must be a function"),
        ({"g_jacobian": abs}, "g_jacobian is given without g"),
        ({"g": abs}, "primal_dual takes linear blocks only"),
    ],
)
def test_bad_input_names_the_block(change, message):
    with pytest.raises(InputError, match=f"^block 1: {message}"):
        primal_dual(Block(**GOOD), Block(**GOOD | change))


def test_blocks_must_be_blocks_that_share_the_same_variables():
    with pytest.raises(InputError, match="block 0: expected a Block"):
        primal_dual(GOOD, Block(**GOOD))
    with pytest.raises(InputError, match="block 0 has 1 linking columns and block 1 has 2"):
        primal_dual(Block(**GOOD), Block(**GOOD | {"linking": range(2)}))


def test_a_block_keeps_its_own_copy_of_the_data():
    cost, matrix = np.array(GOOD["c"]), sparse.csr_array(GOOD["A_ub"])
    block = Block(**GOOD | {"c": cost, "A_ub": matrix})
    cost[:], matrix.data[:] = 9, 9
    assert primal_dual(block, block).objective == 2


@pytest.mark.parametrize("name", [name for name in decomposition.__all__ if name.islower()])
def test_docstring_examples(name):
    result = doctest.testmod(importlib.import_module(getattr(decomposition, name).__module__))
    assert result.attempted and not result.failed
