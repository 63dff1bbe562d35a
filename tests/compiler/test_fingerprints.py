"""A model is known by what it computes: the same one always, and another one never."""

import json
import math
import sys
from fractions import Fraction
from pathlib import Path

import numba
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from compiler.fingerprinted import TRACED, UNSEEN_AT_FIRST, UNTRACED_AT_FIRST, looping, snapshot
from scipy.interpolate import CubicSpline, interp1d

import rare_dist as rd

pytestmark = pytest.mark.filterwarnings("ignore::rare_dist.CompilationWarning")
RECORDED = json.loads(Path(__file__).with_name("fingerprints.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize("name", TRACED | UNTRACED_AT_FIRST | UNSEEN_AT_FIRST)
def test_the_recorded_fingerprints_fit_their_own_model_and_no_other(name):
    """Stores hold these. If one changes, ``Dynamics.fingerprints`` must go on giving the old one too."""
    found = snapshot((TRACED | UNTRACED_AT_FIRST | UNSEEN_AT_FIRST)[name]).fingerprints
    assert found[0] == RECORDED["present"].get(name, found[0])
    is_reproduced = name in TRACED or (name in UNTRACED_AT_FIRST and sys.version_info[:2] == (3, 11))
    assert [one for one, old in RECORDED["first release"].items() if old in found] == [name] * is_reproduced


def test_names_and_order_do_not_count():
    def first(x, t, p):
        return p.a * x[1] + math.sin(t), p.b * x[0]

    def second(u, time, q):
        pull, wave = u[0] * q.b, np.sin(time)
        return np.array([wave + u[1] * q.a, pull])

    one = rd.SDE(first, 1.0, dim=2, params={"a": 1.0, "b": 2.0})
    other = rd.SDE(second, 1, dim=2, params={"b": 2.0, "a": 1.0}, name="other", names=("u", "v"))
    assert snapshot(one).fingerprint == other._snapshot(np.array([30.0, 0.0]), 7.0, 100.0).fingerprint


def test_noise_bounds_and_extras_count():
    def made(diffusion=1.0, bounds=None, extras=None):
        return rd.SDE(np.negative, diffusion, dim=2, bounds=bounds)._snapshot(np.ones(2), 0.0, 1.0, extras)

    models = [made(), made(2.0), made([1.0, 0.0]), made([[1.0], [1.0]]), made(bounds=(0, None))]
    models += [made(extras={"gap": lambda x: x[0]}), made(extras={"gap": lambda x: x[1]})]
    assert len({model.fingerprint for model in models}) == len(models)
    assert made(bounds=(None, None)).fingerprints == made().fingerprints


class Slotted:
    __slots__ = ("k",)

    def __init__(self, k):
        self.k = k


TIMES = np.arange(5000.0, 5004.0)
HOLDERS = {
    "a global": (lambda k: k, "held * (t > 5000)"),
    "a spline": (lambda k: CubicSpline(TIMES, [0, 0, k, 0]), "(t > 5000) * held(t)"),
    "interp1d": (lambda k: interp1d(TIMES, [0, 0, k, 0], bounds_error=False, fill_value=0), "held(t)"),
    "a DataFrame": (lambda k: pd.DataFrame({"t": TIMES, "y": [0, 0, k, 0]}), "np.interp(t, held.t, held.y)"),
    "an index": (lambda k: pd.Series([0, 0, 1, 0], TIMES + k), "np.interp(t, held.index, held)"),
    "a DataArray": (lambda k: xr.DataArray([0, 0, k, 0], {"t": TIMES}), "np.interp(t, held.t, held)"),
    "a class attribute": (lambda k: type("Law", (type("Base", (), {"k": k}),), {})(), "held.k * (t > 5000)"),
    "a class": (lambda k: type("Law", (), {"k": k}), "held.k * (t > 5000)"),
    "a slot": (Slotted, "held.k * (t > 5000)"),
    "np.vectorize": (lambda k: np.vectorize(lambda t: k * (t > 5000)), "held(t)"),
    "numba.vectorize": (lambda k: numba.vectorize(lambda t: k * (t > 5000)), "held(t)"),
    "a keyword's default": (lambda k: lambda t, *, k=k: k * (t > 5000), "held(t)"),
}


@pytest.mark.parametrize("rest", ["x", "float(Fraction(x))"], ids=["traced", "untraced"])
@pytest.mark.parametrize("name", HOLDERS)
def test_a_change_inside_any_holder_is_seen(name, rest):
    """Each shows only at late times, which no check here reaches."""
    make, term = HOLDERS[name]
    scope = {"np": np, "Fraction": Fraction}
    model, found = rd.SDE(eval(f"lambda x, t: {term} - {rest}", scope), 1.0), []
    for k in (1.0, 1.0, 2.0):
        scope["held"] = make(k)
        found.append(snapshot(model))
    assert found[0].traced == (rest == "x")
    assert found[0].fingerprint == found[1].fingerprint
    assert not set(found[0].fingerprints) & set(found[2].fingerprints)


def test_a_change_that_the_text_does_not_show_is_seen(tmp_path):
    path = str(tmp_path / "gain.txt")
    model, found = rd.SDE(lambda x: float(Fraction(x)) * float(np.loadtxt(path)), 1.0), []
    for gain in (1.0, 2.0):
        np.savetxt(path, [gain])
        found.append(snapshot(model).fingerprint)
    assert found[0] != found[1]


def test_a_global_that_is_named_like_an_attribute_does_not_count():
    scope = {"Fraction": Fraction}
    model = rd.SDE(eval("lambda x, t, p: p.rate * float(Fraction(x))", scope), 1.0, params={"rate": 1.0})
    before = snapshot(model).fingerprint
    scope["rate"] = 3.0
    assert snapshot(model).fingerprint == before


@pytest.mark.slow
def test_numbas_code_is_not_stale(run):
    scope = {"looping": looping}
    model = rd.SDE(eval("lambda x, t: looping(x) * (k if t > 5000 else 1.0)", scope), 1.0)
    for scope["k"] in (1.0, 2.0):  # noqa: B020
        assert run(snapshot(model), [3.0], 6000.0) == -0.75 * scope["k"]
