"""Small runs for the tests of figures, and ways to read a figure."""

import warnings
from functools import cache

import numpy as np
from bokeh.models import Legend, Plot

import rare_dist as rd

AWKWARD = '</script><img src=x onerror=alert(1)> $$x^2$$ <!-- & "Niño" {{7*7}} $title'


def well(threshold=1.2, **options):
    return rd.Problem(rd.models.double_well(), rd.Gaussian(-1.0, std=0.2), threshold, 1.0, **options)


def brownian(threshold=3.0, *, std=0.0, **options):
    model = rd.SDE(lambda x, t, p: 0.0, lambda x, t, p: p.noise, params={"noise": 1.0}, name="brownian")
    return rd.Problem(model, rd.Gaussian(0.0, std=std), threshold, 1.0, **options)


def langevin(projection=1):
    start = rd.Gaussian([0.0, 0.0], cov=[[1.0, 0.7], [0.7, 1.0]])
    return rd.Problem(rd.models.langevin(), start, 4.0, 1.0, projection=projection)


def asking(event, horizon=1.0, dim=1, std=0.0, **options):
    """Of standard Brownian motion from 0. In two dimensions, its components are east and north."""
    names = ("east", "north") if dim == 2 else None
    model = rd.SDE(lambda x: 0 * x, 1.0, dim=dim, names=names, name="brownian")
    return rd.Problem(model, rd.Gaussian([0.0] * dim, std=std), event=event, horizon=horizon, **options)


def squared_distance(x):
    return (x[0] - 3) ** 2 + (x[1] - 1) ** 2


@cache
def disc_run():
    event = rd.Below(squared_distance, 0.25).before(rd.Below("north", -1.0))
    return run(asking(event, dim=2), "auto", samples=2000)


def quietly(function, *args, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rd.ReliabilityWarning)
        warnings.simplefilter("ignore", rd.ModelWarning)
        return function(*args, **options)


def run(problem, method="both", **options):
    return quietly(rd.estimate, problem, method, **{"samples": 10_000, "dt": 0.02, "seed": 1} | options)


@cache
def well_run(method, threshold=1.2):
    return run(well(threshold), method)


def small_track(**options):
    dates = np.arange("2020-01", "2020-07", dtype="datetime64[M]")
    values = [-2.4, -1.0, np.nan, 1.5, 3.5, 0.0]
    observations = rd.Observations(np.arange(6.0), values, dates=dates, names=[options.pop("name", "sst")])
    settings = {"initial": rd.Gaussian(0.0, std=1.0), "observe": 1.0, "obs_cov": 0.01, "threshold": 3.0}
    settings |= {"dt": 0.05, "rtol": 0.2, "seed": 1, "ensemble_size": 200}
    model = rd.models.ornstein_uhlenbeck(0.089, 0.0, 0.455)
    return quietly(rd.track, model, observations, **settings | options)


def panels(figure):
    return [figure] if isinstance(figure, Plot) else figure.children


def series(plot):
    """Each legend entry's renderers."""
    return {item.label.value: item.renderers for item in plot.select_one(Legend).items}


def column(renderer, field):
    """The values that a glyph takes for ``x``, ``y``, ``y1`` and so on."""
    spec = getattr(renderer.glyph, field)
    values = renderer.data_source.data[getattr(spec, "field", spec)]
    return values if field in ("xs", "ys") else np.asarray(values)
