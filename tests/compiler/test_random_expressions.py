"""Random functions give the same values in Python as in each way of compiling them."""

import math
import random
from fractions import Fraction

import numpy as np
import pytest

import rare_dist as rd
from rare_dist.compiler import calling

pytestmark = pytest.mark.filterwarnings("ignore::rare_dist.CompilationWarning")

SCOPE = {"np": np, "math": math, "TABLE": np.arange(7.0) ** 1.5, "LIST": [3, 1, 4, 1, 5], "TEN": 10}
GRAMMAR = {
    "F": (
        ["x[0]", "x[1]", "t", "p.c", "p.v[1]", "2.5", "np.float64(0.3)", "TEN**-2"],
        [
            *(f"({{F}} {op} {{{kind}}})" for op in "+-*" for kind in "FIB"),
            *("({F} / (1 + {F} ** 2))", "({F} % 1.7)", "({F} // 0.9)", "abs({F}) ** 0.7", "float({B})"),
            *("math.sin({F})", "np.tanh({F})", "math.exp(-abs({F}))", "np.log1p(abs({F}))", "np.sign({F})"),
            *("math.atan2({F}, 1.5)", "max({F}, {F})", "min({F}, {I})", "np.clip({F}, -1, 2)", "float({F})"),
            *("({F} if {B} else {F})", "(1 * np.where({B}, {F}, {F}))", "TABLE[{I} % 7]", "np.sum({V})"),
            *("np.interp({F}, TABLE, TABLE[::-1], left=2)", "np.nan_to_num(np.sqrt({F}))", "{V}[{I} & 1]"),
        ],
    ),
    "I": (
        ["p.n", "3", "int(t)", "int(x[0])"],
        [
            *("int({F})", "math.floor({F})", "round({F})", "({I} & 3)", "({I} // 2)", "({I} % 3)", "(~{I})"),
            *("({I} + {B})", "({I} * {I})", "LIST[{I} % 5]", "int({B} + {B})", "np.sum({V} > {F})"),
        ],
    ),
    "B": (
        ["(x[0] > 4)", "(x[1] < -4)", "(t > 6)", "(p.c > 0)"],
        [
            "({F} < {F})",
            "({I} == {I})",
            "({B} & {B})",
            "({B} | {B})",
            "({B} ^ {B})",
            "(not {B})",
            "({B} and {B})",
        ],
    ),
    "V": (
        ["x", "p.v"],
        [
            *("({V} * {F})", "np.array([{F}, {F}])", "np.roll({V}, 1)", "np.maximum({V}, {F})"),
            *("np.array({V}, dtype=int)", "(({V} > 4) + ({V} > {F})).astype(float)", "np.cumsum({V})"),
        ],
    ),
}


def expression(rng, kind, depth):
    class Parts(dict):
        def __missing__(self, key):
            return expression(rng, key, depth - 1)

    return rng.choice(GRAMMAR[kind][depth > 0]).format_map(Parts())


def looping(u):
    """Zero, by a loop that cannot be traced."""
    while u > 1:
        u /= 2
    return 0.0


@pytest.mark.parametrize(
    ("extra", "seeds"),
    [
        ("0", range(100)),
        pytest.param("0 * float(Fraction(x[0]))", range(100, 106), marks=pytest.mark.slow),
        pytest.param("looping(x[0])", range(120, 130), marks=pytest.mark.slow),
    ],
    ids=["traced", "python", "numba"],
)
def test_random_functions(extra, seeds, run):
    traced = []
    for seed in seeds:
        text = "lambda x, t, p: ({}, {} + {})".format(
            *(expression(random.Random(2 * seed + k), "F", 4) for k in (0, 1)), extra
        )
        drift = eval(text, SCOPE | {"looping": looping, "Fraction": Fraction})
        model = rd.SDE(drift, 1.0, dim=2, params={"c": 0.7, "n": 3, "v": [1.5, -2.0]})
        rng = np.random.default_rng(seed)
        states, times = rng.normal(size=(60, 2)) * 5, rng.uniform(0, 10, 60)
        dynamics = model._snapshot(np.array([0.03, 0.02]), 0.1, 0.1)
        traced.append(dynamics.traced)
        if (
            not dynamics.traced
        ):  # A trace must be right everywhere. numba need only be so where it was checked.
            dynamics = dynamics.checked_at(states, times)
        python = calling.bound("drift", drift, 2, model.params)
        with np.errstate(all="ignore"):
            expected = [python(x, t) for x, t in zip(states, times.tolist(), strict=True)]
        np.testing.assert_allclose(run(dynamics, states, times), expected, 1e-7, 1e-7, err_msg=text)
    assert set(traced) == {extra == "0"}
