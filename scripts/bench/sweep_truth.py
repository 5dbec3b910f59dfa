"""The true error of a bar's result, from NumPy and SciPy alone.

A bar's solution depends on x only, so its finite elements are those of a line. Without a reaction
their nodal values are the closed form's. The error is integrated over the whole law, in normal scores.
"""

from typing import Any

import numpy as np
from scipy import stats
from scipy.special import ndtr, ndtri

from bench.sweep_cases import CELLS, REFINE, STEP_FACTOR, Bar

_REACH = 11
_POINTS = {1: 4401, 2: 177}
"""Points along each axis of the trapezoidal rule, by dimension."""
_WIDENING, _SOBOL_POINTS = 2.5, 1 << 14
"""Higher dimensions take Sobol' points of a normal law that is this much wider, and weight them back."""
_GAUSS = 0.5 + np.sqrt(0.15) * np.array([-1, 0, 1]), np.array([5, 8, 5]) / 18


def quadrature(bar: Bar) -> tuple[np.ndarray, np.ndarray]:
    """Return values (points, variables) and weights for the joint law."""
    count = len(bar.laws)
    if count in _POINTS:
        axis = np.linspace(-_REACH, _REACH, _POINTS[count])
        scores = np.stack(np.meshgrid(*[axis] * count), axis=-1).reshape(-1, count)
        scores = scores[np.linalg.norm(scores, axis=1) <= _REACH]
        weights = np.exp(-np.sum(scores**2, axis=1) / 2)
    else:
        scores = _WIDENING * ndtri(stats.qmc.Sobol(count, rng=0).random(_SOBOL_POINTS))
        weights = np.exp(-np.sum(scores**2, axis=1) / 2 * (1 - _WIDENING**-2))
    if bar.spearman:
        linear = 2 * np.sin(np.pi * bar.spearman / 6)
        scores[:, 1] = linear * scores[:, 0] + np.sqrt(1 - linear**2) * scores[:, 1]
    columns = []
    for law, column in zip(bar.laws.values(), np.clip(scores, -_REACH, _REACH).T, strict=True):
        distinct, rows = np.unique(column, return_inverse=True)
        values = np.r_[
            law.exact.ppf(ndtr(distinct[distinct < 0])), law.exact.isf(ndtr(-distinct[distinct >= 0]))
        ]
        columns.append(np.clip(values, *law.exact.support())[rows])
    values = np.column_stack(columns)
    solvable = (values >= [law.floor for law in bar.laws.values()]).all(axis=1)
    for column, role in zip(values.T, bar.roles, strict=False):
        solvable &= (column > 0) | (role != "diffusion")
    return values[solvable], weights[solvable] / weights[solvable].sum()


def cell_layers(bar: Bar) -> np.ndarray:
    """Return the layer of each cell along the bar."""
    return np.repeat(np.arange(bar.layers), CELLS << REFINE * (np.arange(bar.layers) % 2))


def solution(bar: Bar, values: np.ndarray) -> np.ndarray:
    """Solve the line's equations at values (points, variables), as (nodes, points)."""
    layers, named = cell_layers(bar), dict(zip(bar.laws, values.T, strict=True))
    lengths = 1 / np.bincount(layers)[layers, None]
    cells = {
        role: np.zeros((len(layers), len(values))) for role in ("diffusion", "load", "reaction", "cubic")
    }
    cells["diffusion"] += named.get("conductivity", 1)
    cells["load"] += named.get("load", 0)
    for i, role in enumerate(bar.roles):
        cells[role][layers == 2 * i + 1] = named[f"k{i}"]
    if bar.step is not None:
        cells["diffusion"][layers == 1] *= np.where(named["k0"] > bar.step, STEP_FACTOR, 1)
    u = np.zeros((len(layers) + 1, len(values)))
    active = np.arange(len(values))
    for _ in range(200 if "cubic" in bar.roles else 1):
        some = {role: rows[:, active] for role, rows in cells.items()}
        film, ambient = (named[name][active] if name in named else 0 for name in ("film", "ambient"))
        new = _linearised(some, lengths, u[:, active], bar.end, film, ambient)
        moving = np.abs(new - u[:, active]).max(axis=0) > 1e-9 * np.abs(new).max(axis=0)
        u[:, active] = new
        if not len(active := active[moving]):
            break
    return u


def _linearised(
    cells: dict[str, np.ndarray], lengths: np.ndarray, u: np.ndarray, end: str, film: Any, ambient: Any
) -> np.ndarray:
    """Take Newton's step from u (nodes, points).

    Each node is tied to its neighbours by conductances and to zero by a leak. Eliminating in those
    terms subtracts nothing, so it keeps its precision at any contrast.
    """
    conductance = cells["diffusion"] / lengths
    leak, load = np.zeros(u.shape), np.zeros(u.shape)
    for t, weight in zip(*_GAUSS, strict=True):
        here = (1 - t) * u[:-1] + t * u[1:]
        slope = weight * lengths * (cells["reaction"] + 3 * cells["cubic"] * here**2)
        source = weight * lengths * (cells["load"] + 2 * cells["cubic"] * here**2 * here)
        conductance = conductance - t * (1 - t) * slope
        for nodes, share in ((slice(None, -1), 1 - t), (slice(1, None), t)):
            leak[nodes] += share * slope
            load[nodes] += share * source
    leak[-1] += film
    load[-1] += film * ambient + (end == "flux")
    leak[1] += conductance[0]
    load[1] += conductance[0]
    for i in range(1, len(conductance)):
        passed = conductance[i] / (conductance[i] + leak[i])
        leak[i + 1] += passed * leak[i]
        load[i + 1] += passed * load[i]
    new = np.ones(u.shape)
    new[-1] = 0 if end == "value" else load[-1] / leak[-1]
    for i in range(len(conductance) - 1, 0, -1):
        new[i] = (load[i] + conductance[i] * new[i + 1]) / (conductance[i] + leak[i])
    return new


def true_errors(bar: Bar, result: Any) -> dict[str, float]:
    """Return the worst region's relative error in u, and in its mean and deviation where those are known."""
    values, weights = quadrature(bar)
    exact, layers = solution(bar, values), cell_layers(bar)
    # Each layer has its own copy of its end nodes, moved just inside it.
    nodes: list[int] = []
    x, shares, regions = [], [], []
    for layer, count in enumerate(np.bincount(layers)):
        nodes += range(first := int(np.searchsorted(layers, layer)), first + count + 1)
        x += list(layer + np.linspace(1e-9, 1 - 1e-9, count + 1))
        shares += [0.5 / count, *[1 / count] * (count - 1), 0.5 / count]
        regions += [layer * (layer % 2)] * (count + 1)
    points, exact = np.column_stack([x, np.full(len(x), 0.5)]), exact[nodes]

    def worst(squares: np.ndarray) -> float:
        errors, sizes = (np.bincount(regions, shares * rows) for rows in (squares, exact**2 @ weights))
        return float(np.sqrt(errors[sizes > 0] / sizes[sizes > 0]).max())

    mean = exact @ weights
    deviation = np.sqrt((exact - mean[:, None]) ** 2 @ weights)
    errors = {"mean": worst((result.mean(points) - mean) ** 2)}
    if result._study.inputs.sampled:
        return errors
    errors["std"] = worst((result.std(points) - deviation) ** 2)
    # Only the trapezoidal rule gives moments to the tightest tolerance, and only on a smooth, whole law.
    if len(bar.laws) not in _POINTS or bar.step is not None or any(_kinked(law) for law in bar.laws.values()):
        errors = {}
    return errors | {"u": worst((result.evaluate(values, points).T - exact) ** 2 @ weights)}


def _kinked(law: Any) -> bool:
    return law.floor > -np.inf or law.table["law"] == "triangular"
