"""The Python that repeats what a store holds."""

import inspect
import pprint
from typing import Any

import numpy as np

from .. import models
from ..errors import InputError
from ..problem.gaussian import Gaussian
from ..results.sweep import Sweep, parameter_of_axis

_WIDTH = 92


def run_recipe(problem: dict[str, Any], arguments: dict[str, Any]) -> str:
    return _script(problem, [_problem(problem), _call("result = rd.estimate", "problem", **arguments)])


def sweep_recipe(sweep: Sweep) -> str:
    axes = {name: values.tolist() for name, values in sweep.axes.items()}
    params = {parameter: values for name, values in axes.items() if (parameter := parameter_of_axis(name))}
    problem = sweep.problem | {name: axes[name][0] for name in ("threshold", "horizon") if name in axes}
    swept = {"thresholds": axes.get("threshold"), "horizons": axes.get("horizon"), "params": params or None}
    return _script(
        problem, [_problem(problem), _call("result = rd.sweep", "problem", **swept, **sweep.settings)]
    )


def track_recipe(settings: dict[str, Any], store: str) -> str:
    rest = {name: value for name, value in settings.items() if name not in ("model", "initial")}
    rest["projection"] = _projection(rest["projection"])
    call = _call("result = rd.track", "model", "observations", "initial=initial", **rest)
    return _script(settings, [f"observations = rd.open({store!r}).observations", call])


def _script(problem: dict[str, Any], lines: list[str]) -> str:
    mean, cov = problem["initial"]["mean"], np.array(problem["initial"]["cov"])
    std = np.sqrt(np.diag(cov))
    if (Gaussian(mean, std=std).cov == cov).all():
        spread = {"std": std[0].item() if len(set(std)) == 1 else std.tolist()}
    else:
        spread = {"cov": cov.tolist()}
    initial = _call("initial = rd.Gaussian", _literal(mean[0] if len(mean) == 1 else mean), **spread)
    return "\n".join(["import rare_dist as rd", "", _model(problem), initial, *lines])


def _model(problem: dict[str, Any]) -> str:
    """A built-in model is known by what it computes, since a user's own may have the same name."""
    held = problem["model"]
    params = {k: int(v) if isinstance(v, float) and v.is_integer() else v for k, v in held["params"].items()}
    if held["name"] in models.__all__:
        make = getattr(models, held["name"])
        arguments = ({"dim": held["dim"]} if "dim" in inspect.signature(make).parameters else {}) | params
        try:
            found = make(**arguments)._snapshot(np.array(problem["initial"]["mean"]), 0.0).fingerprint
        except (TypeError, InputError, IndexError):
            found = None
        if found == held["fingerprint"]:
            return _call(f"model = rd.models.{held['name']}", **arguments)
    note = (
        f"# First define model, your rd.SDE {held['name']!r} with dim={held['dim']}: a store holds no code."
    )
    return f"{note}\n{_call('model = model.with_params', **params)}" if params else note


def _problem(problem: dict[str, Any]) -> str:
    defaults = {"projection": 0, "direction": "above", "start": 0.0, "monitoring": "continuous"}
    given = problem | {"projection": _projection(problem["projection"])}
    options = {name: given[name] for name, default in defaults.items() if given[name] != default}
    event = {name: problem[name] for name in ("threshold", "horizon")}
    return _call("problem = rd.Problem", "model", "initial", **event, **options)


def _projection(vector: list[float]) -> int | list[float]:
    return vector.index(1.0) if np.count_nonzero(vector) == 1 and 1.0 in vector else vector


def _literal(value: Any) -> str:
    return pprint.pformat(value, width=_WIDTH - 16, compact=True, sort_dicts=False).replace(
        "\n", "\n        "
    )


def _call(head: str, /, *positional: str, **keywords: Any) -> str:
    arguments = [*positional, *(f"{k}={_literal(v)}" for k, v in keywords.items() if v is not None)]
    line = f"{head}({', '.join(arguments)})"
    return line if len(line) <= _WIDTH else f"{head}(\n" + "".join(f"    {a},\n" for a in arguments) + ")"
