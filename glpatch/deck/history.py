"""Following a deck's steps, to find the loads and the supports that act at the end of each.

A load stays until a later step gives another of its kind at the same place, or says OP=NEW. Those that one
step gives at the same place add up. Where CalculiX and Abaqus would read a deck differently, it is refused.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import product
from typing import NamedTuple

import numpy as np

from glpatch.common.errors import InputError, concerning
from glpatch.deck.mesh import DeckMesh
from glpatch.deck.outline import DIFFUSION, ELASTICITY, IDLE, DeckOutline, DeckStep, options, unsupported
from glpatch.mesh.formats.abaqus_keywords import DataLine, Keyword

LOADS = {ELASTICITY: ("CLOAD", "DLOAD", "DSLOAD"), DIFFUSION: ("CFLUX", "DFLUX", "DSFLUX", "FILM", "SFILM")}
_ALL = (*LOADS[ELASTICITY], *LOADS[DIFFUSION], "BOUNDARY", "TEMPERATURE")
RADIATION = ("RADIATE", "SRADIATE")
_LASTING = ("MODEL CHANGE", "CHANGE MATERIAL", "CHANGE SOLID SECTION")
"""These go on acting after their own step."""
_WHILE_DEFORMING = ("FOLLOWER", "CONSTANT RESULTANT")
"""Parameters of a load that matter only under large displacements."""
_TWINS = {"DLOAD": "DSLOAD", "DFLUX": "DSFLUX", "FILM": "SFILM"}
_TWINS |= {second: first for first, second in _TWINS.items()}
"""CalculiX keeps the loads of two such keywords together, and Abaqus keeps them apart."""
_TEMPERATURE = (0, 11)
"""CalculiX has two numbers for this degree of freedom."""
_FIXTURES = {"ENCASTRE": (1, 2, 3), "PINNED": (1, 2, 3), "XSYMM": (1,), "YSYMM": (2,), "ZSYMM": (3,)}
_FIXTURES |= {"XASYMM": (2, 3), "YASYMM": (1, 3), "ZASYMM": (1, 2)}


class Load(NamedTuple):
    """One line's load.

    Attributes:
        kind: "point", "pressure", "traction", "film", "body", "gravity" or "spin".
        places: Points of the grid, the deck's faces, or cells of the grid.
        values: For a film, its coefficient and its ambient. For a spin, the square of the angular speed, a
            point and the axis. Else one number for a pressure or for heat, or three.
        label: With `places`, what a later step's load must share with this one to replace it.
        target: The line's first word, in capitals: a set or a number.
    """

    keyword: str
    kind: str
    places: np.ndarray
    values: np.ndarray
    label: tuple[object, ...]
    target: str


class Support(NamedTuple):
    """One line's prescribed value of one component of u, at points of the grid that `word` names."""

    word: str
    points: np.ndarray
    component: int
    value: float


@dataclass
class StepState:
    """What acts at the end of a step. Later `supports` and `temperatures` override earlier ones."""

    loads: list[Load] = field(default_factory=list)
    supports: list[Support] = field(default_factory=list)
    temperatures: list[tuple[np.ndarray, float]] = field(default_factory=list)

    def holds(self, keyword: str) -> bool:
        """Say whether anything that this keyword gave is acting."""
        others = {"BOUNDARY": self.supports, "TEMPERATURE": self.temperatures}
        return bool(others.get(keyword)) or any(load.keyword == keyword for load in self.loads)

    def prescribed(self, points: int) -> np.ndarray:
        """Return u as (points, 3), with NaN where it is free."""
        values = np.full((points, 3), np.nan)
        for support in self.supports:
            values[support.points, support.component] = support.value
        return values


class StepReader:
    """Reads the steps of one physics."""

    def __init__(self, mesh: DeckMesh, outline: DeckOutline, physics: str) -> None:
        self._mesh = mesh
        self._outline = outline
        self._physics = physics

    def states(self, numbers: list[int]) -> dict[int, StepState]:
        """Return the state at the end of each of these steps."""
        for keyword in self._outline.all_of("TRANSFORM"):
            if self._physics == ELASTICITY:
                raise unsupported(keyword)
        state = StepState()
        for keyword in self._outline.all_of("BOUNDARY"):
            state.supports += self._supports(keyword, 1)
        states = {}
        for step in self._outline.steps[: max(numbers)]:
            with concerning(f"step {step.number}"):
                if step.number in numbers:
                    self._require_plain(step)
                if _is_perturbation(step):
                    if step.number in numbers:
                        states[step.number] = self._perturbed(state, step)
                else:
                    state = states[step.number] = self._after(state, step)
        return {number: states[number] for number in numbers}

    def _require_plain(self, step: DeckStep) -> None:
        """Refuse all that is not read."""
        options(
            step.opening,
            "NAME",
            "NLGEOM",
            "INC",
            "INCF",
            "PERTURBATION",
            "AMPLITUDE",
            "UNSYMM",
            "SOLVER",
            "EXTRAPOLATION",
        )
        if self._physics == ELASTICITY and any(s.has("NLGEOM") for s in self._outline.steps[: step.number]):
            raise InputError(
                "NLGEOM is not supported. If the displacements are small enough to do without it, "
                "take it out of the deck"
            )
        for keyword in step.keywords:
            if keyword is step.procedure:
                of_time = "TIME RESET", "TOTAL TIME AT START", "DELTMX", "END"
                options(keyword, "SOLVER", "DIRECT", "STEADY STATE", *of_time)
            elif not keyword.is_a(*_ALL, *IDLE, *RADIATION, "AMPLITUDE", "RESTART"):
                raise unsupported(keyword)

    def _perturbed(self, base: StepState, step: DeckStep) -> StepState:
        if base.loads or base.temperatures or any(support.value for support in base.supports):
            raise InputError("a perturbation of a loaded state is not supported")
        return self._after(base, step)

    def _after(self, before: StepState, step: DeckStep) -> StepState:
        given = StepState()
        cleared = set()
        first_is_new: dict[str, bool] = {}
        for keyword in step.keywords:
            name = next((name for name in _ALL if keyword.is_a(name)), None)
            if name is None:
                if keyword.is_a(*_LASTING) or (self._physics == DIFFUSION and keyword.is_a(*RADIATION)):
                    raise unsupported(keyword)
                continue
            is_new = keyword.options("OP").get("OP", "").upper() == "NEW"
            is_heeded = first_is_new.setdefault(_family(name), is_new)
            if is_new and not is_heeded and before.holds(name):
                raise InputError(
                    f"{keyword.place}: CalculiX ignores this OP=NEW, since a keyword of the same kind comes "
                    "before it in the step. Put OP=NEW on the first, or take it out"
                )
            if is_new:
                cleared.add(name)
            if name == "BOUNDARY":
                given.supports += self._supports(keyword, self._amplitude(keyword, step))
            elif name == "TEMPERATURE" and self._physics == ELASTICITY:
                options(keyword, "OP")
                given.temperatures += [temperature_of(self._mesh, line) for line in keyword.lines()]
            elif name in LOADS[self._physics]:
                given.loads += self._loads(keyword, name, self._amplitude(keyword, step))
        kept = [load for load in before.loads if load.keyword not in cleared]
        _require_same_sets(kept, given.loads)
        kept = _not_replaced(kept, given.loads)
        for load in kept:
            if _TWINS.get(load.keyword) in cleared:
                raise InputError(
                    f"OP=NEW on *{_TWINS[load.keyword]} removes an earlier *{load.keyword} in CalculiX, but "
                    f"not in Abaqus. Add *{load.keyword}, OP=NEW with the loads that stay"
                )
        return StepState(
            kept + given.loads,
            ([] if "BOUNDARY" in cleared else before.supports) + given.supports,
            ([] if "TEMPERATURE" in cleared else before.temperatures) + given.temperatures,
        )

    def _amplitude(self, keyword: Keyword, step: DeckStep) -> float:
        """Return the factor on a keyword's values at the end of a step."""
        name = keyword.options("AMPLITUDE").get("AMPLITUDE")
        if not name:
            return 1
        curve = self._outline.named("AMPLITUDE", name)
        given = {key: value.upper() for key, value in options(curve, "NAME", "TIME", "DEFINITION").items()}
        if given.get("DEFINITION", "TABULAR") != "TABULAR" or given.get("TIME", "").startswith("TOTAL"):
            raise unsupported(curve, "anything but a table against the step's own time")
        table = [number for line in curve.lines() for number in line.numbers(len(line.words))]
        if not table or len(table) % 2:
            raise InputError(f"{curve.place}: an amplitude needs pairs of a time and a value")
        timing = next(step.procedure.lines(), None) if step.procedure else None
        period = (timing.numbers(1, start=1)[0] if timing else 0) or 1
        return float(np.interp(period, table[::2], table[1::2]))

    def _component(self, freedom: int) -> int | None:
        """Return the component of u that a degree of freedom is, if it is one."""
        if self._physics == DIFFUSION:
            return 0 if freedom in _TEMPERATURE else None
        return freedom - 1 if 1 <= freedom <= self._mesh.grid.dimension else None

    def _supports(self, keyword: Keyword, factor: float) -> Iterator[Support]:
        if options(keyword, "OP", "AMPLITUDE", "TYPE").get("TYPE", "DISPLACEMENT").upper() != "DISPLACEMENT":
            raise unsupported(keyword, "that TYPE")
        for line in keyword.lines():
            value = 0.0
            freedoms = _FIXTURES.get("".join(line.words[1:2]).upper())
            if freedoms is None:
                if len(line.words) < 2:
                    raise line.fault("a node or a set, and a degree of freedom")
                first, last, value = line.numbers(3, start=1)
                freedoms = tuple(range(int(first), int(min(max(first, last), max(_TEMPERATURE))) + 1))
            points = self._mesh.points(line)
            for component in map(self._component, freedoms):
                if component is not None and len(points):
                    yield Support(line.words[0], points, component, factor * value)

    def _loads(self, keyword: Keyword, name: str, factor: float) -> Iterator[Load]:
        options(keyword, "OP", "AMPLITUDE", *(_WHILE_DEFORMING if name.endswith("LOAD") else []))
        for line in keyword.lines():
            if len(line.words) < 2:
                raise line.fault("a place, the kind of load and its size")
            if name in ("CLOAD", "CFLUX"):
                load = self._concentrated(name, line)
            else:
                load = self._distributed(name, line)
            if load.kind == "spin":
                load.values[0] *= factor
            elif load.kind == "film":
                load.values[1] *= factor
            else:
                load.values[:] *= factor
            if not np.isfinite(load.values).all():
                raise line.fault("finite numbers")
            if self._mesh.grid.dimension == 2 and not self._is_in_plane(load):
                raise InputError(
                    f"{line.place}: this load does not keep to the plane or the symmetry of a 2D mesh"
                )
            yield load

    def _is_in_plane(self, load: Load) -> bool:
        is_ring = "axisymmetric" in self._mesh.grid.sections
        if load.kind == "spin":
            origin = load.values[1:4]
            axis = load.values[4:]
            if is_ring:
                return not (origin[[0, 2]].any() or axis[[0, 2]].any())
            return not axis[:2].any() or not (axis[2] or origin[2])
        return not load.values[2:].any() and not (is_ring and load.kind == "gravity" and load.values[0])

    def _concentrated(self, name: str, line: DataLine) -> Load:
        freedom, size = line.numbers(2, start=1)
        component = self._component(int(freedom))
        if component is None and size:
            raise InputError(f"{line.place}: this mesh has no degree of freedom {freedom:g} to be loaded")
        values = np.array([size]) if name == "CFLUX" else size * np.eye(3)[component or 0]
        points = self._mesh.points(line, loaded=True)
        return Load(name, "point", points, values, ("point", component), line.words[0].upper())

    def _distributed(self, name: str, line: DataLine) -> Load:
        word = line.words[0]
        label = line.words[1].upper()
        stem, side = re.findall(r"^(.*?)(\d?)$", label)[0]
        is_on_surface = name in ("DSLOAD", "DSFLUX", "SFILM")
        family = _family(name)
        size, *rest = line.numbers(7, start=2)
        with concerning(str(line.place)):
            if side or is_on_surface:
                on_faces = {
                    ("DLOAD", "P"): ("pressure", [size]),
                    ("DLOAD", "TRVEC"): ("traction", size * _direction(rest[:3])),
                    ("DFLUX", "S"): ("traction", [size]),
                    ("FILM", "F"): ("film", [rest[0], size]),
                }
                if (family, stem) in on_faces:
                    kind, values = on_faces[family, stem]
                    if is_on_surface:
                        faces = self._mesh.surface(word)
                    else:
                        faces = self._mesh.faces(self._mesh.loaded_ids("ELSET", word), int(side))
                    return Load(name, kind, faces, np.array(values), (family, stem), word.upper())
            in_cells = {
                ("DLOAD", "GRAV"): ("gravity", size * _direction(rest[:3])),
                ("DLOAD", "CENTRIF"): ("spin", [size, *rest[:3], *_direction(rest[3:])]),
                ("DFLUX", "BF"): ("body", [size]),
                **{("DLOAD", f"B{axis}"): ("body", size * np.eye(3)["XYZ".index(axis)]) for axis in "XYZ"},
            }
            if (name, label) not in in_cells:
                raise InputError(f"*{name} of the kind {label} is not supported")
            kind, values = in_cells[name, label]
            everywhere = np.arange(len(self._mesh.grid.cells))
            cells = self._mesh.cells(self._mesh.ids("ELSET", word)) if word else everywhere
        # Gravity in another direction is another load.
        direction = tuple(_direction(rest[:3]).round(6)) if kind == "gravity" else ()
        return Load(name, kind, cells, np.array(values), (label, *direction), word.upper())


def temperature_of(mesh: DeckMesh, line: DataLine) -> tuple[np.ndarray, float]:
    """Read a line that gives nodes a temperature."""
    return mesh.points(line), line.numbers(1, start=1)[0]


def _family(keyword: str) -> str:
    """Return one name for a keyword and its twin."""
    return min(keyword, _TWINS.get(keyword, keyword))


def _require_same_sets(earlier: list[Load], later: list[Load]) -> None:
    """Refuse gravity or a spin that would replace that of another set, since CalculiX goes by the name."""
    inertial = [load for load in later if load.kind in ("gravity", "spin")]
    renewed = {(load.label, load.target) for load in inertial}
    for old, new in product(earlier, inertial):
        is_kept = old.label == new.label and (old.label, old.target) not in renewed
        if is_kept and np.isin(old.places, new.places).any():
            raise InputError(
                f"its {new.label[0]} on '{new.target}' overlaps an earlier step's on '{old.target}', which "
                "CalculiX keeps there. Use *DLOAD, OP=NEW with all the loads that act"
            )


def _is_perturbation(step: DeckStep) -> bool:
    """Say whether a step leaves no loads to the next."""
    linear = "FREQUENCY", "BUCKLE", "MODAL DYNAMIC", "STEADY STATE DYNAMICS", "COMPLEX FREQUENCY"
    return step.has("PERTURBATION") or bool(step.procedure and step.procedure.is_a(*linear))


def _direction(vector: list[float]) -> np.ndarray:
    return np.array(vector) / (np.linalg.norm(vector) or 1)


def _not_replaced(earlier: list[Load], later: list[Load]) -> list[Load]:
    """Return the `earlier` loads, without the places at which a `later` one has the same label."""
    parts: dict[tuple[object, ...], list[np.ndarray]] = {}
    for load in later:
        parts.setdefault(load.label, []).append(load.places)
    taken = {label: set(np.concatenate(places).tolist()) for label, places in parts.items()}
    kept = []
    for load in earlier:
        replaced = taken.get(load.label, set())
        places = load.places[[place not in replaced for place in load.places.tolist()]]
        if len(places):
            kept.append(load._replace(places=places))
    return kept
