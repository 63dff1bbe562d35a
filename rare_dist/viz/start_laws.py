"""The law of a run's starts, from its description and its tables, as a sum of normal densities."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from ..problem.mixtures import Composite, described
from ..results.estimate import Result

POINT = 0.03
"""A component with no spread is drawn with this share of the whole law's deviation."""
MOST_NORMALS = 8000
"""Past about so many, neighbouring cells of a tilt are drawn as one."""

Group = tuple[np.ndarray, np.ndarray, np.ndarray]
"""Masses, a mean for each mass, and one covariance."""


class Normals(NamedTuple):
    groups: list[Group]

    def density(self, points: np.ndarray) -> np.ndarray:
        total = np.zeros(len(points))
        for masses, means, cov in self.groups:
            root = np.linalg.cholesky(cov)
            whitened, centres = (np.linalg.solve(root, part.T).T for part in (points, means))
            scale = np.prod(math.sqrt(2 * math.pi) * np.diag(root))
            for mass, centre in zip(masses / scale, centres, strict=True):
                total += mass * np.exp(-0.5 * ((whitened - centre) ** 2).sum(axis=1))
        return total

    def ends(self) -> np.ndarray:
        """Points, one a row, whose bounding box holds all that can be seen of the density."""
        corners = []
        for masses, means, cov in self.groups:
            if masses.sum() > 1e-3 * max(group[0].sum() for group in self.groups):
                seen = means[masses > 1e-4 * masses.max()]
                corners += [seen + side * 3.8 * np.sqrt(np.diag(cov)) for side in (-1, 1)]
        return np.concatenate(corners)


def is_flat(cov: np.ndarray) -> bool:
    """Whether a law with that covariance has no density."""
    return not np.linalg.det(cov) > 1e-10 * np.prod(np.diag(cov)) or not np.diag(cov).all()


def _groups(
    shares: np.ndarray, means: np.ndarray, loads: np.ndarray, tilts: Iterable[Any], point: np.ndarray
) -> list[Group]:
    """Of laws mean + loads ξ, where ξ follows a histogram along each of some directions.

    Each cell of that becomes a narrow normal law. ``point`` is added to a covariance that has no density.
    """
    cov, groups, rest = loads @ loads.T, [], 1.0
    cov = cov + point * is_flat(cov)
    for direction, positions, masses in tilts:
        joined = math.gcd(len(masses), min(2 ** (len(shares) * len(masses) // MOST_NORMALS).bit_length(), 16))
        positions, masses = positions.reshape(-1, joined).mean(axis=1), masses.reshape(-1, joined).sum(axis=1)
        along, blur = loads @ direction, min(0.6 * (positions[1] - positions[0]), 1.0)
        part, cell = np.nonzero(np.outer(shares, masses) > 1e-9 * joined)
        centres = means[part] + np.outer(positions[cell], along)
        groups.append((shares[part] * masses[cell], centres, cov - (1 - blur**2) * np.outer(along, along)))
        rest -= masses.sum()
    return [group for group in [*groups, (shares * max(rest, 0.0), means, cov)] if len(group[0])]


def start_law(result: Result, axes: np.ndarray, tilted: bool) -> Normals:
    """The law of axes · u₀, as the problem has it or as the proposal does."""
    law, point = described(result.problem["initial"]), np.zeros((len(axes), len(axes)))
    if normals := len(result.problem.get("uncertain") or ()):
        law, axes = law._with_normals(normals), np.pad(axes, ((0, 0), (0, normals)))
    tables = {name: values for name, (_, values) in result._tables().items()} if tilted else {}
    if not isinstance(law, Composite):
        loads = axes @ tables.get("start_factor", law._root)
        mean = axes @ law.mean + loads @ tables.get("start_shift", np.zeros(loads.shape[1]))
        tilts = zip(
            *(tables.get(f"start_{name}", ()) for name in ("direction", "position", "mass")), strict=True
        )
        return Normals(_groups(np.ones(1), mean[None], loads, tilts, point))
    point, shares = POINT**2 * (axes @ law.cov @ axes.T), tables.get("part_share", law._weights)
    rows, groups = tables.get("part_tilts", np.zeros(len(shares), int)).astype(int), []
    for number, (kernel, part) in enumerate(law._groups()):
        loads, means = axes @ kernel._root, law._means[part] @ axes.T
        if "part_factor" in tables:
            loads = axes @ tables["part_factor"][number]
            means = means + tables["part_shift"][part] @ loads.T
        for row in np.unique(rows[part]):
            own, names = rows[part] == row, ("part_direction", "part_position", "part_mass")
            tilts = zip(*(tables[name][row] for name in names if name in tables), strict=True)
            groups += _groups(shares[part][own], means[own], loads, tilts, point)
    return Normals(groups)
