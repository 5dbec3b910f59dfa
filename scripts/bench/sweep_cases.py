"""The accuracy sweep's cases: layered bars, each drawn from its number.

A bar has layers of unit length. Every second one is a patch, in which one variable is the diffusion,
the load or the factor of a reaction.
"""

import json
from dataclasses import dataclass
from math import exp, log1p, pi, sqrt
from typing import Any

import numpy as np
from scipy import stats

CELLS, REFINE = 2, 1
"""The coarse cells along a layer, and how often a patch halves them."""
TOLERANCES = (1e-3, 1e-4, 1e-5, 1e-6)
STEP_FACTOR, STEP_CHANCE = 0.1, 0.02
"""In a rough case the first diffusion drops by this factor, with this probability. Its comparison names
x, so that the run does not know it for a switch."""


@dataclass(frozen=True)
class Law:
    """A law as a case file gives it, and as SciPy does.

    Attributes:
        floor: Values under this are left out of the true error, since the bar has no solution near zero.
    """

    table: dict[str, Any]
    exact: Any
    floor: float = -np.inf

    @property
    def positive(self) -> bool:
        return bool(self.exact.ppf(1e-19) >= 0)

    @property
    def near_zero(self) -> bool:
        """Whether it is so often near zero that its inverse has few moments."""
        return bool(self.exact.support()[0] <= 0 and self.exact.ppf(1e-12) < 0.01 * self.exact.ppf(1e-3))


def _law(name: str, exact: Any, **parameters: float) -> Law:
    return Law({"law": name, **parameters}, exact)


def uniform(lower: float, upper: float) -> Law:
    return _law("uniform", stats.uniform(lower, upper - lower), lower=lower, upper=upper)


def loguniform(lower: float, upper: float) -> Law:
    return _law("loguniform", stats.loguniform(lower, upper), lower=lower, upper=upper)


def normal(mean: float, std: float) -> Law:
    return _law("normal", stats.norm(mean, std), mean=mean, std=std)


def lognormal(mean: float, std: float) -> Law:
    variance = log1p((std / mean) ** 2)
    return _law("lognormal", stats.lognorm(sqrt(variance), 0, mean * exp(-variance / 2)), mean=mean, std=std)


def truncated_normal(mean: float, std: float, lower: float, upper: float) -> Law:
    exact = stats.truncnorm((lower - mean) / std, (upper - mean) / std, mean, std)
    return _law("truncated_normal", exact, mean=mean, std=std, lower=lower, upper=upper)


def beta(a: float, b: float, lower: float, upper: float) -> Law:
    return _law("beta", stats.beta(a, b, lower, upper - lower), alpha=a, beta=b, lower=lower, upper=upper)


def triangular(lower: float, mode: float, upper: float) -> Law:
    exact = stats.triang((mode - lower) / (upper - lower), lower, upper - lower)
    return _law("triangular", exact, lower=lower, mode=mode, upper=upper)


def gamma(shape: float, scale: float, lower: float = 0) -> Law:
    return _law("gamma", stats.gamma(shape, lower, scale), shape=shape, scale=scale, lower=lower)


def weibull(shape: float, scale: float, lower: float = 0) -> Law:
    return _law("weibull", stats.weibull_min(shape, lower, scale), shape=shape, scale=scale, lower=lower)


def gumbel(mean: float, std: float) -> Law:
    scale = std * sqrt(6) / pi
    return _law("gumbel", stats.gumbel_r(mean - np.euler_gamma * scale, scale), mean=mean, std=std)


MILD = [
    uniform(0.5, 2),
    loguniform(0.5, 3),
    normal(2, 0.2),
    lognormal(1.5, 0.4),
    truncated_normal(2, 0.5, 1, 3),
    beta(2, 5, 0.5, 3),
    triangular(0.5, 1, 3),
    gamma(12, 0.1),
    weibull(6, 2),
    gumbel(2, 0.3),
]
SEVERE = [
    uniform(0.01, 100),
    loguniform(0.01, 100),
    normal(1, 3),
    lognormal(1, 1.5),
    lognormal(3, 9),
    truncated_normal(1, 5, 0.02, 30),
    beta(0.5, 1.5, 0.02, 20),
    beta(2, 5, 0, 10),
    triangular(0.01, 1, 100),
    gamma(2, 1),
    gamma(0.5, 10, 0.05),
    weibull(0.7, 1, 1),
    weibull(1.5, 5),
    gumbel(1, 3),
]
NORMAL_DIFFUSION = Law(normal(3, 0.5).table, stats.norm(3, 0.5), floor=0.3)

_ROLES = {"diffusion": 0.5, "load": 0.25, "reaction": 0.15, "cubic": 0.1}
_LINES = {
    "diffusion": 'diffusion = "{}"',
    "load": 'source = "{}"',
    "reaction": 'reaction = "{} * u"',
    "cubic": 'reaction = "{} * u**3"',
}


@dataclass(frozen=True)
class Bar:
    """One run of the sweep.

    Attributes:
        laws: By variable. Patch i holds k{i}. A wall also has the four variables of `WALL`.
        roles: What each patch does with its variable.
        end: At xmin u is 1. At xmax there is a "value" of 0, a "flux" of 1, or a "film".
        step: The value of k0 past which a rough case's first diffusion drops.
        spearman: The rank correlation of k0 and k1.
    """

    laws: dict[str, Law]
    roles: list[str]
    end: str
    tolerance: float
    seed: int
    step: float | None = None
    spearman: float = 0.0
    kind: str = "plain"

    @property
    def layers(self) -> int:
        return 2 * len(self.roles) + 1

    def text(self) -> str:
        """Return the case file."""
        lines = ["[variables]"]
        for name, law in self.laws.items():
            entries = ", ".join(f"{key} = {json.dumps(value)}" for key, value in law.table.items())
            lines.append(f"{name} = {{ {entries} }}")
        if self.spearman:
            lines += ["[[correlation]]", 'between = ["k0", "k1"]', f"spearman = {self.spearman}"]
        end = {"value": "value = 0", "flux": "flux = 1", "film": 'transfer = "film", ambient = "ambient"'}
        box = f"box = [[0, 0], [{self.layers}, 1]], cells = [{CELLS * self.layers}, 1]"
        lines += [
            "[domain]",
            f'mesh = {{ {box}, shape = "quadrilateral" }}',
            'diffusion = "conductivity"\nsource = "load"' if self.end == "film" else "diffusion = 1",
            f'boundary = [{{ on = "xmin", value = 1 }}, {{ on = "xmax", {end[self.end]} }}]',
        ]
        for i, role in enumerate(self.roles):
            rough = i == 0 and self.step is not None
            value = f"k0 * where(k0 + 0 * x > {self.step!r}, {STEP_FACTOR}, 1)" if rough else f"k{i}"
            box = f"box = [[{2 * i + 1}, 0], [{2 * i + 2}, 1]], refine = {REFINE}"
            lines += ["[[patch]]", f'name = "p{i}"', f"mesh = {{ {box} }}", _LINES[role].format(value)]
        return "\n".join(lines) + "\n"


WALL = {
    "conductivity": [loguniform(0.3, 3), lognormal(1, 0.2), uniform(0.5, 2)],
    "load": [normal(1, 0.3), gumbel(1, 0.3), gamma(3, 0.3)],
    "film": [uniform(1, 4), lognormal(2, 0.5)],
    "ambient": [normal(0, 0.5), triangular(-1, 0, 2)],
}
"""The variables of a wall's domain, with the laws that each may have."""

_KINDS = {"plain": 0.86, "rough": 0.04, "correlated": 0.06, "wall": 0.04}


def drawn(number: int) -> Bar:
    """Return the run with this number."""
    rng = np.random.default_rng([11, number])

    def one_of(choices: Any) -> Any:
        shares = list(choices.values()) if isinstance(choices, dict) else None
        return list(choices)[rng.choice(len(choices), p=shares)]

    kind, tolerance = one_of(_KINDS), one_of(TOLERANCES)
    patches = one_of({1: 0.5, 2: 0.33, 3: 0.17}) if kind == "plain" else 2 if kind == "correlated" else 1
    roles = ["diffusion"] if kind == "rough" else [one_of(_ROLES) for _ in range(patches)]
    end = "film" if kind == "wall" else one_of({"value": 0.6, "flux": 0.4})
    laws = {}
    for i, role in enumerate(roles):
        severe = kind == "plain" and rng.random() < (0.6 if i == 0 else 0.25)
        choices = [law for law in (SEVERE if severe else MILD) if role == "load" or law.positive]
        if role == "diffusion" and (end != "value" or i > 0):
            # There u grows as the inverse of the diffusion, and would have no variance.
            choices = [law for law in choices if not law.near_zero]
        if role == "diffusion" and severe:
            choices.append(NORMAL_DIFFUSION)
        if kind == "correlated":
            # A triangular law has a kink as a function of its normal score, which no polynomial follows.
            choices = [law for law in choices if law.table["law"] != "triangular"]
        laws[f"k{i}"] = one_of(choices)
    if kind == "wall":
        laws |= {name: one_of(choices) for name, choices in WALL.items()}
    step = float(laws["k0"].exact.isf(STEP_CHANCE)) if kind == "rough" else None
    spearman = one_of([-0.6, 0.3, 0.8]) if kind == "correlated" else 0.0
    return Bar(laws, roles, end, tolerance, number, step, spearman, kind)
