"""Interpolation on symbols: NumPy's, and SciPy's splines. Long tables are searched, whatever their length."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .arrays import FEW, SLACK, boxed, each, known, marked, symbolic
from .graph import Symbol, Untraceable
from .recording import Recording, Table
from .rules import RULES, select

_RELEASED_KNOTS = 512


def graph_of(*values: Any) -> Any:
    """The recording that these belong to, if any is a symbol."""
    items = (item for value in values if symbolic(value) for item in boxed(value).flat)
    return next((item.graph for item in items if isinstance(item, Symbol)), None)


def _vector(values: Any) -> np.ndarray:
    return each(lambda item: item, values) if symbolic(values) else np.asarray(values, dtype=float)


def interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None, period: Any = None) -> Any:
    graph, knots, values = graph_of(x, xp, fp), _vector(xp), _vector(fp)
    if graph is None:
        return np.interp(known(x), known(xp), known(fp), left, right, period)
    if period is not None:
        period, left, right = abs(float(period)), None, None
        order = np.argsort(turn := known(knots) % period)
        knots = np.r_[turn[order[-1]] - period, turn[order], turn[order[0]] + period]
        x, values = each(lambda point: point % period, x), values[np.r_[order[-1], order, order[0]]]
    few = len(knots) <= FEW or (len(knots) <= _RELEASED_KNOTS and not graph.departs())
    is_plain = all(part.dtype == object or np.isfinite(part).all() for part in (knots, values))
    is_plain = is_plain and (knots.dtype == object or bool((np.diff(knots) > 0).all()))
    tables: list[Any] = [None] if few and is_plain else [graph.table(knots), graph.table(values)]

    def at(point: Any, below: Any, above: Any) -> Any:
        if None in tables:
            inside = _by_choices(point, knots.tolist(), values.tolist())
        else:
            inside = _by_tables(graph.lift(point), *tables)
        inside = inside if below is None else select(point < knots[:1].item(), below, inside)
        return inside if above is None else select(point > knots[-1:].item(), above, inside)

    return marked(each(at, x, left, right), np.float64)


def _by_choices(point: Any, knots: list[Any], values: list[Any]) -> Any:
    result = values[0]
    for i in range(1, len(knots)):
        slope = (values[i] - values[i - 1]) / (knots[i] - knots[i - 1])
        result = select(point > knots[i - 1], values[i - 1] + slope * (point - knots[i - 1]), result)
    return select(point > knots[-1], values[-1], result)


def _by_tables(point: Symbol, knots: Table, values: Table) -> Any:
    """Loads are clipped, so beyond either end the two knots are the same one."""
    after = knots.search(point)
    start, end, first = knots[after - 1], knots[after], values[after - 1]
    sloping = first + (values[after] - first) / (end - start) * (point - start)
    return select(point == point, select((start == end) | (point == start), first, sloping), np.nan)


def searchsorted(a: Any, v: Any, side: str = "left") -> Any:
    graph, knots = graph_of(a, v), _vector(a)
    if graph is None:
        return np.searchsorted(known(a), known(v), side)  # type: ignore[call-overload]
    table = graph.table(knots if side == "right" else np.nextafter(known(knots), np.inf))
    if table is None:
        raise Untraceable("it searches a table that depends on the state or the time")
    return marked(each(table.search, v), np.int64)


def digitize(x: Any, bins: Any, right: bool = False) -> Any:
    if (np.diff(known(bins)) < 0).any():
        return len(bins) - searchsorted(bins[::-1], x, "left" if right else "right")
    return searchsorted(bins, x, "left" if right else "right")


def spline(interpolator: Any) -> Callable[..., Any] | None:
    """What one of SciPy's interpolators does to symbols, if that is known."""
    import scipy.interpolate as scipy

    if isinstance(interpolator, scipy.PPoly):
        return lambda x, nu=0: _piecewise(interpolator.derivative(nu), x)
    if isinstance(interpolator, scipy.BPoly):
        return spline(scipy.PPoly.from_bernstein_basis(interpolator))
    if isinstance(interpolator, scipy.BSpline):
        return lambda x, nu=0: _piecewise(_in_powers(interpolator).derivative(nu), x)
    if isinstance(interpolator, scipy.UnivariateSpline):
        return lambda x, nu=0: splev(x, interpolator._eval_args, nu, interpolator.ext)
    if isinstance(interpolator, scipy.interp1d):
        return lambda x: _interp1d(interpolator, x)
    if isinstance(interpolator, scipy.RegularGridInterpolator) and interpolator.method == "linear":
        return lambda xi: _on_grid(interpolator, xi)
    return None


def _in_powers(curve: Any) -> Any:
    """A B-spline as polynomials, from its derivatives at the start of each piece."""
    import scipy.interpolate as scipy

    breaks = np.unique(curve.t[curve.k : len(curve.t) - curve.k])
    factorials = np.cumprod([1, *range(1, curve.k + 1)])
    flat = scipy.BSpline(curve.t, curve.c, curve.k)
    powers = [flat(breaks[:-1], nu) / factorials[nu] for nu in range(curve.k, -1, -1)]
    return scipy.PPoly(np.array(powers), breaks, curve.extrapolate)


def _piecewise(curve: Any, x: Any) -> Any:
    graph: Recording = graph_of(x)
    breaks, powers = np.asarray(curve.x, dtype=float), np.asarray(curve.c, dtype=float)
    if breaks[0] > breaks[-1] or (np.ndim(x) and curve.axis):
        raise Untraceable("its spline runs backwards, or along another axis")
    starts, table = graph.table(breaks[:-1]), graph.table(np.moveaxis(powers, 0, -1))
    assert starts is not None and table is not None
    low, high, order, width = float(breaks[0]), float(breaks[-1]), len(powers), powers[0, 0].size

    def at(point: Any, column: int) -> Any:
        point = graph.lift(low + (point - low) % (high - low) if curve.extrapolate == "periodic" else point)
        piece = RULES["maximum"](starts.search(point, smooth=order > 2) - 1, 0.0)
        total: Any = 0.0
        for power in range(order):
            total = (
                total * (point - starts[piece]) + table[piece * (width * order) + (column * order + power)]
            )
        return total if curve.extrapolate else select((point < low) | (point > high), np.nan, total)

    columns = np.arange(width).reshape(powers.shape[2:])
    return marked(each(at, boxed(x).reshape(np.shape(x) + (1,) * columns.ndim), columns), np.float64)


def _outside(x: Any, ends: Any, inside: Any, below: Any, above: Any, raising: bool) -> Any:
    graph, (low, high) = graph_of(x), np.asarray(ends, dtype=float)[[0, -1]].tolist()
    slack = SLACK * (high - low) if raising and not graph.catching else 0.0

    def at(point: Any, value: Any, first: Any, last: Any) -> Any:
        if raising:
            graph.raises((point < low) | (point > high), ValueError)
            first = last = np.nan
        return select(point < low - slack, first, select(point > high + slack, last, value))

    points = boxed(x).reshape(np.shape(x) + (1,) * (np.ndim(inside) - np.ndim(x)))
    return marked(each(at, points, inside, below, above), np.float64)


def splev(x: Any, tck: Any, der: int = 0, ext: int = 0) -> Any:
    import scipy.interpolate as scipy

    curve = _in_powers(tck if isinstance(tck, scipy.BSpline) else scipy.BSpline(*tck)).derivative(der)
    inside = _piecewise(curve, x)
    below, above = curve(curve.x[[0, -1]]) if ext == 3 else (0.0, 0.0)
    return _outside(x, curve.x, inside, below, above, raising=ext == 2) if ext else inside


def _interp1d(table: Any, x: Any) -> Any:
    import scipy.interpolate as scipy

    knots, values = np.asarray(table.x, dtype=float), np.moveaxis(np.asarray(table.y, float), table.axis, 0)
    beyond = knots[-1] + (knots[-1] - knots[0])
    if table._kind in ("previous", "next", "nearest", "nearest-up"):
        middles = {"previous": knots[1:], "next": knots[:-1]}.get(table._kind, (knots[1:] + knots[:-1]) / 2)
        middles = np.nextafter(middles, np.inf) if table._kind in ("next", "nearest") else middles
        curve = scipy.PPoly(values[None], np.r_[knots[0], middles, beyond])
    elif table._kind == "linear":
        slopes = (np.diff(values, axis=0).T / np.diff(knots)).T
        curve = scipy.PPoly(np.array([slopes, values[:-1]]), knots)
    else:
        curve = _in_powers(
            scipy.BSpline(table._spline.t, table._spline.c.reshape(values.shape), table._spline.k)
        )
    if np.ndim(x) and values.ndim > 1 and table.axis:
        raise Untraceable("it interpolates along another axis than the first")
    inside, fill = _piecewise(curve, x), table.fill_value
    if isinstance(fill, str):
        return inside
    below, above = fill if isinstance(fill, tuple) else (fill, fill)
    return _outside(x, knots, inside, below, above, table.bounds_error)


def _on_grid(table: Any, xi: Any) -> Any:
    """Multilinear interpolation at one point."""
    graph, point = graph_of(xi), each(lambda item: item, xi).reshape(len(table.grid))
    values, corners = graph.table(np.asarray(table.values, dtype=float)), [(0.0, 1.0)]
    if np.ndim(table.values) != len(table.grid):
        raise Untraceable("it interpolates vectors on a grid")
    for u, axis in zip(point, table.grid, strict=True):
        knots = graph.table(np.asarray(axis, dtype=float))
        cell = RULES["clip"](knots.search(u) - 1, 0.0, len(axis) - 2.0)
        share = (u - knots[cell]) / (knots[cell + 1] - knots[cell])
        sides = ((cell, 1 - share), (cell + 1, share))
        corners = [(at * len(axis) + i, weight * part) for at, weight in corners for i, part in sides]
    total = sum(values[at] * weight for at, weight in corners)
    if table.bounds_error or table.fill_value is not None:
        for u, axis in zip(point, table.grid, strict=True):
            total = _outside(
                graph.lift(u), axis, total, table.fill_value, table.fill_value, table.bounds_error
            )
    return marked(boxed(total).reshape(() if isinstance(xi, tuple) else np.shape(xi)[:-1] or 1), np.float64)
