"""A deck's materials and sections, as the keys of a case. Each constant becomes a fixed variable."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import count
from typing import Any

import numpy as np

from glpatch.common.errors import InputError
from glpatch.deck.analysis import Analysis, uniform
from glpatch.deck.materials import Material, SolidSection
from glpatch.deck.sets import Sets
from glpatch.deck.toml_text import inline

_ORTHOTROPIC = ("E1", "E2", "E3", "nu12", "nu13", "nu23", "G12", "G13", "G23")
_ROUNDING = 1e-5
"""Temperatures are linear in the place if they are so to this share of their range, as a deck prints them."""


class Coefficients:
    """States a deck's materials.

    Attributes:
        variables: The value of each that the keys so far name.
        meanings: What each is, in words.
    """

    def __init__(self, analysis: Analysis, sets: Sets) -> None:
        self._analysis = analysis
        self._sets = sets
        self._dimension = analysis.mesh.grid.dimension
        self.variables: dict[str, float] = {}
        self.meanings: dict[str, str] = {}
        alike: dict[tuple[object, ...], list[SolidSection]] = {}
        for section in analysis.sections:
            alike.setdefault(
                (section.material, section.thickness, section.orientation, section.is_turned), []
            ).append(section)
        self._sections = [
            replace(group[0], cells=np.sort(np.concatenate([section.cells for section in group])))
            for group in alike.values()
        ]
        self._has_one_material = len({section.material for section in self._sections}) == 1

    def variable(self, stem: str, value: float, meaning: str) -> str:
        """Return the name of the variable with this meaning and value, which is added if it is new."""
        stem = re.sub(r"[\W_]+", "_", stem, flags=re.ASCII).strip("_")
        names = (f"{stem}_{number}" if number > 1 else stem for number in count(1))
        for name in names:
            if name not in self.variables or (self.variables[name], self.meanings[name]) == (value, meaning):
                break
        self.variables[name] = value
        self.meanings[name] = meaning
        return name

    def _constant(self, material: Material, symbol: str, value: float, meaning: str) -> str:
        stem = symbol if self._has_one_material else f"{symbol}_{material.name}"
        return self.variable(stem, value, f"{meaning} of {material.name}")

    def _by_section(
        self, value_of: Callable[[SolidSection], Any], sections: Sequence[SolidSection] = ()
    ) -> Any:
        """Return one value if all sections share it, or else a table by group without those that are None."""
        sections = sections or self._sections
        values = [value_of(section) for section in sections]
        if all(value == values[0] for value in values):
            return values[0]
        return {
            self._sets.cells([section.elset], section.material.name, section.cells): value
            for section, value in zip(sections, values, strict=True)
            if value is not None
        }

    def thickness(self) -> Any:
        if self._dimension == 3 or self._analysis.section in ("plane strain", "axisymmetric"):
            return None
        is_one = len({section.thickness for section in self._sections}) == 1
        return self._by_section(
            lambda section: (
                self.variable("t", section.thickness, "the thickness")
                if is_one
                else self.variable(
                    f"t_{section.elset}", section.thickness, f"the thickness of {section.elset}"
                )
            )
        )

    def diffusion(self) -> dict[str, Any]:
        def conductivity(section: SolidSection) -> Any:
            own = section.material.conductivity()
            if (own == own[0, 0] * np.eye(3)).all():
                return self._constant(section.material, "k", own[0, 0], "the conductivity")
            axes = section.axes()
            matrix = (axes.T @ own @ axes)[: self._dimension, : self._dimension]
            if self._dimension == 2:
                _angle(section)
                if own[2, :2].any():
                    raise InputError(f"the conductivity of '{section.material.name}' leads out of the plane")
            scale = self._constant(section.material, "k_factor", 1, "multiplies the conductivity")
            return [[f"{inline(entry)} * {scale}" if entry else 0 for entry in row] for row in matrix]

        return {"diffusion": self._by_section(conductivity)}

    def elasticity(self) -> dict[str, Any]:
        analysis = self._analysis
        temperature = uniform(np.concatenate([analysis.temperatures(number) for number in analysis.states]))
        keys = {id(section): self._elastic(section, temperature) for section in self._sections}
        return {
            key: self._by_section(lambda section: keys[id(section)].get(key))  # noqa: B023
            for key in ("young", "poisson", "shear", "angle", "axes")
        }

    def _elastic(self, section: SolidSection, temperature: float | None) -> dict[str, Any]:
        material = section.material
        constants = material.elastic(temperature)
        if len(constants) == 2:
            return {
                "young": self._constant(material, "E", constants[0], "Young's modulus"),
                "poisson": self._constant(material, "nu", constants[1], "Poisson's ratio"),
            }
        given = dict(zip(_ORTHOTROPIC, constants, strict=True))
        if self._analysis.section == "plane stress":
            given = {symbol: given[symbol] for symbol in ("E1", "E2", "nu12", "G12")}
        if np.isnan(list(given.values())).any():
            raise InputError(f"the material '{material.name}' is a LAMINA, which is for plane stress")
        keys: dict[str, Any] = {}
        for key, letter, meaning in [
            ("young", "E", "a modulus"),
            ("poisson", "n", "a Poisson's ratio"),
            ("shear", "G", "a shear modulus"),
        ]:
            names = [
                self._constant(material, s, value, meaning) for s, value in given.items() if s[0] == letter
            ]
            keys[key] = names if len(names) > 1 else names[0]
        axes = section.axes()
        if self._dimension == 3 and not np.allclose(axes[2], [0, 0, 1], rtol=0, atol=1e-9):
            keys["axes"] = axes[:2].round(12).tolist()
        elif section.orientation:
            name = section.orientation.required("NAME")
            keys["angle"] = self.variable(
                f"angle_{name}", _angle(section), f"degrees from x to axis 1 of {name}"
            )
        return keys

    def plastic_patch(self) -> tuple[dict[str, Any], float] | None:
        """Return the patch of all that may yield, if any may, and the plastic strain to which it holds."""
        curves = {section.material: section.material.plastic_curve() for section in self._sections}
        plastic = {material: curve for material, curve in curves.items() if curve is not None}
        sections = [section for section in self._sections if section.material in plastic]
        if not sections:
            return None

        def strength(section: SolidSection) -> str:
            return self._constant(section.material, "Sy", plastic[section.material][0, 0], "the yield stress")

        def hardening(section: SolidSection) -> str | float:
            curve = plastic[section.material]
            if len(curve) == 1:
                return 0
            slope = (curve[1, 0] - curve[0, 0]) / curve[1, 1]
            return self._constant(section.material, "H", slope, "the first slope of the plastic curve")

        cells = np.sort(np.concatenate([section.cells for section in sections]))
        patch = {
            "name": "plastic",
            "mesh": {"group": self._sets.cells([sections[0].elset], "plastic", cells)},
            "yield_stress": self._by_section(strength, sections),
            "hardening": self._by_section(hardening, sections),
        }
        return patch, min((curve[1, 1] for curve in plastic.values() if np.ptp(curve[:, 0])), default=np.inf)

    def thermal_strain(self, number: int) -> Any:
        """Return that of a step which changes the temperatures, or None if no material expands."""
        analysis = self._analysis
        initial = analysis.temperatures()
        final = analysis.temperatures(number)
        if (rise := uniform(final - initial)) is None:
            points = analysis.mesh.grid.points[analysis.mesh.node_ids > 0]
            warming = f"({_linear(points, final - initial, number)})"
        else:
            warming = self.variable(f"dT{number}", rise, f"the rise in temperature in step {number}")

        def strain(section: SolidSection) -> str | None:
            value = section.material.expansion(uniform(initial), uniform(final))
            if not value:
                return None
            return f"{self._constant(section.material, 'alpha', value, 'the thermal expansion')} * {warming}"

        return self._by_section(strain)


def _angle(section: SolidSection) -> float:
    axes = section.axes()
    if abs(axes[2, 2]) < 1 - 1e-9:
        raise InputError(f"axis 3 of the material in '{section.elset}' must be normal to the plane")
    return float(np.degrees(np.arctan2(axes[0, 1], axes[0, 0])))


def _linear(points: np.ndarray, values: np.ndarray, number: int) -> str:
    """Write the rise in temperature at some points as a linear expression of the place."""
    middle = points.mean(axis=0)
    slopes = np.linalg.lstsq(points - middle, values - values.mean())[0]
    slopes[np.abs(slopes) * np.ptp(points, axis=0) < _ROUNDING / 10 * np.ptp(values)] = 0
    constant = values.mean() - slopes @ middle
    if np.abs(constant + points @ slopes - values).max() > _ROUNDING * np.ptp(values):
        raise InputError(
            f"the temperatures of its step {number} are neither uniform nor linear in the place. Solve for "
            'them in a case of their own, and use its result with temperature = { result = "heat.h5" }'
        )
    terms = [f"{inline(slope)} * {axis}" for slope, axis in zip(slopes, "xyz", strict=False) if slope]
    return " + ".join([inline(constant), *terms])
