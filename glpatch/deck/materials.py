"""A deck's sections, and the constants of their materials."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from glpatch.common.errors import InputError, concerning
from glpatch.deck.mesh import DeckMesh, written
from glpatch.deck.outline import DeckOutline, options, unsupported
from glpatch.mesh.formats.abaqus_keywords import Keyword

_PER_LINE = 8
"""A row of more constants than these goes on in the next line."""
_ELASTIC = {"ISOTROPIC": 2, "ENGINEERING CONSTANTS": 9, "ORTHOTROPIC": 9, "LAMINA": 6}
_CONDUCTIVE = {"ISOTROPIC": 1, "ORTHOTROPIC": 3, "ANISOTROPIC": 6}
"""The number of constants of each TYPE."""


class Material:
    """Takes the keywords from *MATERIAL on. A `temperature` is None where it is not known or not uniform."""

    def __init__(self, keywords: list[Keyword]) -> None:
        self.name = keywords[0].required("NAME")
        self.keywords = keywords[1:]

    def find(self, name: str) -> Keyword | None:
        return next((keyword for keyword in reversed(self.keywords) if keyword.is_a(name)), None)

    def _required(self, name: str) -> Keyword:
        if (keyword := self.find(name)) is None:
            raise InputError(f"the material '{self.name}' has no *{name}")
        return keyword

    def density(self, temperature: float | None) -> float:
        keyword = self._required("DENSITY")
        options(keyword)
        return float(_constants(keyword, 1, temperature)[0])

    def expansion(self, initial: float | None, final: float | None) -> float:
        """Return the mean coefficient of expansion between two temperatures."""
        if (keyword := self.find("EXPANSION")) is None:
            return 0
        _type(keyword, {"ISOTROPIC": 1}, "ZERO")
        first, last = (float(_constants(keyword, 1, end)[0]) for end in (initial, final))
        if first == last or initial is None or final is None:
            return last
        try:
            zero = float(keyword.options("ZERO").get("ZERO", "0").upper().replace("D", "E"))
        except ValueError:
            raise InputError(f"{keyword.place}: ZERO must be a number") from None
        return (last * (final - zero) - first * (initial - zero)) / (final - initial)

    def elastic(self, temperature: float | None) -> list[float]:
        """Return [E, nu], or [E1, E2, E3, nu12, nu13, nu23, G12, G13, G23]. A lamina has NaN for the rest."""
        keyword = self._required("ELASTIC")
        kind = _type(keyword, _ELASTIC)
        constants = _constants(keyword, _ELASTIC[kind], temperature)
        if kind == "LAMINA":
            first, second, poisson, *shears = constants.tolist()
            return [first, second, np.nan, poisson, np.nan, np.nan, *shears]
        if kind == "ORTHOTROPIC":
            stiffness = _symmetric(constants[:6])
            if np.linalg.eigvalsh(stiffness).min() <= 0:
                raise InputError(f"{keyword.place}: the stiffness is not positive definite")
            compliance = np.linalg.inv(stiffness)
            young = 1 / np.diag(compliance)
            poisson = [-compliance[i, j] * young[i] for i, j in ((0, 1), (0, 2), (1, 2))]
            constants = np.r_[young, poisson, constants[6:]]
        return constants.tolist()

    def conductivity(self) -> np.ndarray:
        """Return (3, 3), in the material's axes."""
        keyword = self._required("CONDUCTIVITY")
        constants = _constants(keyword, _CONDUCTIVE[_type(keyword, _CONDUCTIVE)], None)
        return _symmetric(constants) if len(constants) == 6 else constants * np.eye(3)

    def plastic_curve(self) -> np.ndarray | None:
        """Return (points, 2): each yield stress and its plastic strain. It is level beyond the last."""
        if (keyword := self.find("PLASTIC")) is None:
            return None
        hardening = options(keyword, "HARDENING").get("HARDENING", "ISOTROPIC").upper()
        if not any(name.startswith(hardening) for name in ("ISOTROPIC", "KINEMATIC")):
            raise unsupported(keyword, f"HARDENING={hardening}")  # those two agree while the load only grows
        table = np.array([line.numbers(3) for line in keyword.lines()]).reshape(-1, 3)
        if len(set(table[:, 2])) > 1:
            raise unsupported(keyword, "several temperatures")
        if not len(table) or table[0, 1] or (np.diff(table[:, 1]) <= 0).any():
            raise InputError(f"{keyword.place}: the plastic strains must rise from 0")
        if (np.diff(table[:2, 0]) < 0).any():
            raise unsupported(keyword, "softening")
        return table[:, :2]


def _type(keyword: Keyword, known: dict[str, int], *others: str) -> str:
    """Return the one of the `known` names that a keyword's TYPE starts."""
    given = options(keyword, "TYPE", *others).get("TYPE", "ISO").upper()
    for name in known:
        if name.replace(" ", "").startswith(given.replace(" ", "")):
            return name
    raise unsupported(keyword, f"TYPE={given}")


def _constants(keyword: Keyword, count: int, temperature: float | None) -> np.ndarray:
    """Interpolate a table whose rows are `count` constants and a temperature."""
    lines = list(keyword.lines())
    per_row = count // _PER_LINE + 1
    if not lines or len(lines) % per_row:
        raise InputError(f"{keyword.place}: *{keyword.name} needs {count} constants")
    table = np.array([line.numbers(_PER_LINE) for line in lines]).reshape(-1, per_row * _PER_LINE)
    if not np.isfinite(table).all():
        raise InputError(f"{keyword.place}: the constants of *{keyword.name} must be finite")
    if (table[:, :count] == table[0, :count]).all():
        return table[0, :count]
    if temperature is None:
        raise InputError(
            f"{keyword.place}: *{keyword.name} depends on the temperature, which is supported only where "
            "the deck prescribes one temperature for the whole model"
        )
    table = table[np.argsort(table[:, count])]
    return np.array([np.interp(temperature, table[:, count], column) for column in table[:, :count].T])


def _symmetric(constants: np.ndarray) -> np.ndarray:
    """Make a matrix from its entries 11, 12, 22, 13, 23 and 33."""
    return constants[np.array([[0, 1, 3], [1, 2, 4], [3, 4, 5]])]


@dataclass(frozen=True)
class SolidSection:
    """A *SOLID SECTION, in all the instances of its part.

    Attributes:
        elset: The name of its set of elements, as the keyword has it.
        cells: Of the grid.
        thickness: 1, unless its elements are plane.
        orientation: The *ORIENTATION of its material, if it has one.
        is_turned: Whether an instance of its part is rotated.
    """

    elset: str
    cells: np.ndarray
    material: Material
    thickness: float
    orientation: Keyword | None
    is_turned: bool

    def axes(self) -> np.ndarray:
        """Return the material's axes, as the rows of (3, 3)."""
        if self.is_turned:
            raise InputError(
                f"the material '{self.material.name}' has axes, and a rotated instance is not supported"
            )
        if (keyword := self.orientation) is None:
            return np.eye(3)
        given = options(keyword, "NAME", "SYSTEM", "DEFINITION")
        is_rectangular = given.get("SYSTEM", "R").upper().startswith("R")
        if not is_rectangular or not given.get("DEFINITION", "C").upper().startswith("C"):
            raise unsupported(keyword, "anything but rectangular axes by coordinates")
        lines = list(keyword.lines())
        first, second, origin = np.reshape(lines[0].numbers(9) if lines else [0] * 9, (3, 3))
        third = np.cross(first - origin, second - origin)
        if not third.any():
            raise InputError(f"{keyword.place}: the points of *ORIENTATION span no plane")
        axes = np.array([first - origin, np.cross(third, first - origin), third])
        axes = axes / np.linalg.norm(axes, axis=1, keepdims=True)
        about, angle = lines[1].numbers(2) if len(lines) > 1 else (1, 0)
        if about not in (0, 1, 2, 3):
            raise lines[1].fault("an axis 1, 2 or 3, and an angle")
        return Rotation.from_rotvec(angle * axes[int(about or 1) - 1], degrees=True).apply(axes)


def read_sections(mesh: DeckMesh, outline: DeckOutline) -> list[SolidSection]:
    """Return the sections, which between them hold each cell once."""
    materials = {key: Material(keywords) for key, keywords in outline.materials.items()}
    is_plane = mesh.grid.dimension == 2 and "axisymmetric" not in mesh.grid.sections
    turned = {
        keyword.required("PART").upper()
        for keyword in mesh.keywords
        if keyword.is_a("INSTANCE") and any(line.numbers(7)[6] for line in keyword.lines())
    }
    sections = []
    counts = np.zeros(len(mesh.grid.cells), dtype=int)
    for keyword, part in outline.model:
        if not keyword.is_a("SOLID SECTION"):
            continue
        given = options(keyword, "ELSET", "MATERIAL", "ORIENTATION", "CONTROLS", "OFFSET")
        elset = keyword.required("ELSET")
        material = keyword.required("MATERIAL")
        line = next(keyword.lines(), None)
        thickness = line.numbers(1, default=1)[0] if line and is_plane else 1
        with concerning(str(keyword.place)):
            if material.upper() not in materials:
                raise InputError(f"there is no material '{material}'")
            if not 0 < thickness < np.inf:
                raise InputError("the thickness must be positive")
            names = (
                [f"{name}.{elset}" for name in mesh.deck.instances.get(part.upper(), [])] if part else [elset]
            )
            names = [name for name in names if not part or ("ELSET", name.upper()) in mesh.deck.model.sets]
            if not names:  # its part has no instance
                continue
            cells = mesh.cells(np.concatenate([mesh.ids("ELSET", name) for name in names]))
            orientation = (
                outline.named("ORIENTATION", given["ORIENTATION"], part) if "ORIENTATION" in given else None
            )
        counts[cells] += 1
        if len(cells):
            sections.append(
                SolidSection(
                    elset,
                    np.sort(cells),
                    materials[material.upper()],
                    thickness,
                    orientation,
                    part.upper() in turned,
                )
            )
    if (counts != 1).any():
        cell = np.argmax(counts != 1)
        problem = "more than one" if counts[cell] else "no"
        raise InputError(f"element {written(mesh.element_ids[cell])} has {problem} *SOLID SECTION")
    return sections
