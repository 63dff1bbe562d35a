import math

import numba
import pytest

from rare_dist.kernels.options import scalar_sqrt


@pytest.mark.parametrize("value", [2, 0.3])
def test_the_scalar_root_is_exact_and_calls_no_library(value):
    root = numba.njit(lambda x: scalar_sqrt(x))
    assert root(value) == math.sqrt(value)
    assert "@sqrt" not in root.inspect_llvm(root.signatures[0])
