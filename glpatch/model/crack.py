"""J and the stress intensity factors at a 2D crack's tip, as domain integrals read from the field.

Let e be the direction of growth, a prime the derivative along it, q the virtual crack extension, W the
strain energy, b the sink (minus the body force) and t the traction on the faces. Stress, energy, sink and
traction all carry the section's weight (its thickness, or 2 pi r) relative to that at the tip. Then

    J = int (u' . stress - W e) . grad q + q (b . u' + stress : grad u' - W') dA - int q t . u' ds.

With the near-tip field v of the tip's material, whose stress is s, the interaction integral is

    2 K / E' = int (v' . stress + u' . s - (s : grad u) e) . grad q
                   + q (b . v' + stress : grad v' - s' : grad u) dA - int q t . v' ds.

The terms in q hold thermal strains, body forces, graded materials and axisymmetry. They vanish otherwise.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from glpatch.mesh.elements import SIMPLICES, facet_nodes, lagrange
from glpatch.model.integral import SummedPostprocessor
from glpatch.model.near_tip import NearTipField
from glpatch.model.postprocessor import Postprocessor
from glpatch.model.probe import Named, Probe
from glpatch.model.ring import Ring, Rule

if TYPE_CHECKING:
    from glpatch.case.expressions import Node

_STEP = 1e-6
"""Of the finite differences within a cell, in reference coordinates."""
_BLOCK = 1 << 14
"""Places times samples that are evaluated at once, so that the tensors stay in the cache."""
_OPERATIONS = 100
"""At each place, beside those of the expressions."""


class CrackTerms(NamedTuple):
    """The expressions that the integrals need. A vector has 2, and a tensor 4, by rows.

    Attributes:
        moduli: The shear modulus and Kolosov's constant.
        tractions: A vector for each entry of `Crack.loaded`.
    """

    position: Sequence["Node"]
    weight: Sequence["Node"]
    moduli: Sequence["Node"]
    u: Sequence["Node"]
    gradient: Sequence["Node"]
    stress: Sequence["Node"]
    energy: Sequence["Node"]
    sink: Sequence["Node"]
    tractions: Sequence["Node"]

    @classmethod
    def of(cls, nodes: Sequence["Node"]) -> "CrackTerms":
        """Take them as they come one after another."""
        starts = [0, 2, 3, 5, 7, 11, 15, 16, 18]
        return cls(*(nodes[start:stop] for start, stop in zip(starts, [*starts[1:], None], strict=True)))


@dataclass(frozen=True)
class Crack:
    """A tip and its rings, in plain values.

    Attributes:
        mode: 1 or 2 for that stress intensity factor, and 0 for J.
        tip: The number of that vertex.
        faces: The facets of the crack that end there: two, or one if half the body is modelled.
        rings: The inner and outer radius of the ring that is read, and of the one that checks it.
        loaded: For each load on the faces, its facets.
        uniform: Whether the terms in q vanish.
    """

    mode: int
    tip: int
    faces: list[int]
    rings: list[list[float]]
    loaded: list[list[int]]
    uniform: bool


@dataclass(frozen=True, eq=False, kw_only=True)
class CrackPostprocessor(SummedPostprocessor):
    """Has one place, the tip. Its `node` has `CrackTerms` as arguments, and its `cells` fill the rings."""

    crack: Crack

    def probe(self, places: np.ndarray) -> "CrackProbe":
        return self._only_probe

    @cached_property
    def _only_probe(self) -> "CrackProbe":
        return CrackProbe(self)

    def changed(self, **changes: Any) -> "CrackPostprocessor":
        """Return the postprocessor of a `Crack` with these changes."""
        return replace(self, crack=replace(self.crack, **changes))


class _State:
    """The terms at the points of a rule, for some samples. Arrays end in (places, samples or 1)."""

    def __init__(self, probe: Probe, unknowns: np.ndarray, named: Named) -> None:
        self._evaluate, inverse = probe.evaluator(unknowns, named)
        self._ones = np.ones((len(probe.places), 1))
        self.terms = CrackTerms.of(probe.pointwise.expression.args)
        self.unmoving = np.eye(2)[..., None, None] if inverse is None else np.array(inverse)
        """The derivatives of the coordinates before the motion by those after it."""

    def __call__(self, nodes: Sequence["Node"]) -> np.ndarray:
        values = np.array(np.broadcast_arrays(self._ones, *map(self._evaluate, nodes))[1:])
        return values.reshape(2, 2, *values.shape[1:]) if len(nodes) == 4 else values

    def weighted(self, nodes: Sequence["Node"], tip: "_Tip") -> np.ndarray:
        return self(nodes) * (self(self.terms.weight)[0] / tip.weight)


class _Tip(NamedTuple):
    """Each is (1, samples or 1). Positions and directions are complex numbers."""

    position: np.ndarray
    heading: np.ndarray
    weight: np.ndarray
    moduli: np.ndarray

    @property
    def direction(self) -> np.ndarray:
        return np.array([self.heading.real, self.heading.imag])


class _Sites:
    """A rule with its probe.

    Attributes:
        extension: q, as (places, 1), and `slopes` its gradient before any motion, as (2, places, 1).
        side: 1 in the cells to the left of the crack's line, and -1 in those to its right.
    """

    def __init__(self, postprocessor: Postprocessor, ring: Ring, rule: Rule, heading: complex) -> None:
        self.probe = Probe(
            replace(postprocessor, cells=rule.cells, reference=rule.reference), np.arange(len(rule[0]))
        )
        self.weights = rule.weights[:, None]
        self.extension, self.slopes = (values[..., None] for values in ring.extension(rule))
        offsets = _complex((ring.grid.centroids[rule.cells] - ring.grid.points[ring.tip]).T)
        self.side = np.where((offsets / heading).imag < 0, -1, 1)[:, None]


class CrackProbe(Probe):
    """Evaluates the integral on the postprocessor's first ring."""

    def __init__(self, postprocessor: CrackPostprocessor) -> None:
        crack = postprocessor.crack
        grid = postprocessor.space.grid
        self.pointwise = postprocessor
        self.places = np.zeros(1, dtype=int)
        self._crack = crack
        self.coordinates = grid.points[[crack.tip]]
        plain = postprocessor.plain()
        ring = Ring(grid, postprocessor.cells, crack.tip, *crack.rings[0])
        self._marks = _marks(plain, crack)
        heading = _heading(_complex(self._marks.coordinates.T))
        degree = 2 * postprocessor.space.degree - 2 * (grid.shape in SIMPLICES.values())
        rule = ring.band(max(degree, 2)) if crack.uniform else ring.disc()
        self._area = _Sites(plain, ring, rule, heading)
        self._faces = [_Sites(plain, ring, ring.faces(np.array(facets)), heading) for facets in crack.loaded]
        self._shifted = []
        if not crack.uniform and not crack.mode:
            self._to_reference = ring.inverse_jacobians(rule)[..., None]
            for shift in _STEP * np.eye(2):
                shifted = replace(self._area.probe.pointwise, reference=rule.reference + shift)
                self._shifted.append(Probe(shifted, self._area.probe.places))
        self._probes = [self._marks, self._area.probe, *self._shifted, *(face.probe for face in self._faces)]
        self.unknowns = np.unique(np.concatenate([probe.unknowns for probe in self._probes]))

    @property
    def work(self) -> int:
        return sum(probe.work + _OPERATIONS * len(probe.places) for probe in self._probes)

    @property
    def _samples_at_once(self) -> int:
        return _BLOCK // len(self._area.probe.places)

    def _values(self, unknowns: np.ndarray, named: Named) -> np.ndarray:
        return np.nan_to_num(self._integral(unknowns, named), nan=np.inf, posinf=np.inf, neginf=-np.inf)[None]

    def separation(self, unknowns: np.ndarray, named: Named) -> np.ndarray:
        """Return the faces' sliding + i opening, one facet behind the tip, as (samples,)."""
        state = self._state(self._marks, unknowns, named)
        positions = _complex(state(state.terms.position))
        displacements = _complex(state(state.terms.u)) / _heading(positions)
        side = np.sign(((positions[1] - positions[0]) / _heading(positions)).imag)
        if len(self._crack.faces) == 1:
            return 2j * side * (displacements[2] - displacements[0]).imag
        return side * (displacements[2] - displacements[3])

    def _state(self, probe: Probe, unknowns: np.ndarray, named: Named) -> _State:
        return _State(probe, unknowns[:, np.searchsorted(self.unknowns, probe.unknowns)], named)

    def _integral(self, unknowns: np.ndarray, named: Named) -> np.ndarray:
        marks = self._state(self._marks, unknowns, named)
        positions = _complex(marks(marks.terms.position))
        weight = marks(marks.terms.weight)[0, 1:2]
        moduli = marks(marks.terms.moduli)[:, 1:2]
        tip = _Tip(positions[:1], _heading(positions)[None], weight, moduli)
        state = self._state(self._area.probe, unknowns, named)
        slopes = _dot(state.unmoving.swapaxes(0, 1), self._area.slopes)
        if self._crack.mode:
            density = self._interaction(state, tip, slopes)
        else:
            shifted = [self._state(probe, unknowns, named) for probe in self._shifted]
            density = self._release(state, shifted, tip, slopes)
        unmoving = state.unmoving
        areas = self._area.weights / (unmoving[0, 0] * unmoving[1, 1] - unmoving[0, 1] * unmoving[1, 0])
        total = np.sum(areas * density, axis=0)
        for number, face in enumerate(self._faces):
            outward = -1j * tip.heading * face.side
            normal = {"normal[0]": outward.real, "normal[1]": outward.imag}
            on_face = self._state(face.probe, unknowns, {**named, **normal})
            total = total - self._on_face(on_face, face, number, tip)
        return total * 2 / len(self._crack.faces)

    def _release(self, state: _State, shifted: list[_State], tip: _Tip, slopes: np.ndarray) -> np.ndarray:
        """Return the integrand of J. `slopes` is the gradient of q."""
        terms = state.terms
        gradient = state(terms.gradient)
        stress = state.weighted(terms.stress, tip)
        energy = state.weighted(terms.energy, tip)[0]
        advance = _dot(gradient, tip.direction)
        density = _inner(advance, _dot(stress, slopes)) - energy * _inner(tip.direction, slopes)
        if self._crack.uniform:
            return density
        source = _inner(state.weighted(terms.sink, tip), advance)
        rates = _dot(self._to_reference, _dot(state.unmoving, tip.direction)) / _STEP
        for rate, other in zip(rates, shifted, strict=True):
            work = np.sum(stress * (other(terms.gradient) - gradient), axis=(0, 1))
            source = source + rate * (work - other.weighted(terms.energy, tip)[0] + energy)
        return density + self._area.extension * source

    def _interaction(self, state: _State, tip: _Tip, slopes: np.ndarray) -> np.ndarray:
        """Return the integrand of K."""
        near = self._near_tip(state, self._area, tip)
        gradient = state(state.terms.gradient)
        stress = state.weighted(state.terms.stress, tip)
        near_gradient = near.gradient()
        near_stress = near.stress(near_gradient)
        near_advance = _dot(near_gradient, tip.direction)
        density = _inner(near_advance, _dot(stress, slopes))
        density += _inner(_dot(gradient, tip.direction), _dot(near_stress, slopes))
        density -= np.sum(near_stress * gradient, axis=(0, 1)) * _inner(tip.direction, slopes)
        if not self._crack.uniform:
            slope = near.gradient_slope()
            source = np.sum(stress * slope - near.stress(slope) * gradient, axis=(0, 1))
            source += _inner(state.weighted(state.terms.sink, tip), near_advance)
            density += self._area.extension * source
        return density * near.modulus / 2

    def _on_face(self, state: _State, face: _Sites, number: int, tip: _Tip) -> np.ndarray:
        traction = state.weighted(state.terms.tractions[2 * number : 2 * number + 2], tip)
        if self._crack.mode:
            near = self._near_tip(state, face, tip)
            gradient = near.gradient() * near.modulus / 2
        else:
            gradient = state(state.terms.gradient)
        lengths = face.weights / np.hypot(*_dot(state.unmoving, tip.direction))
        return np.sum(lengths * face.extension * _inner(traction, _dot(gradient, tip.direction)), axis=0)

    def _near_tip(self, state: _State, sites: _Sites, tip: _Tip) -> NearTipField:
        offsets = (_complex(state(state.terms.position)) - tip.position) / tip.heading
        root = np.sqrt(offsets)
        # On a face, rounding must not put a point on the other side of the crack.
        root = np.where((offsets.real < 0) & (root.imag * sites.side < 0), -root, root)
        return NearTipField(self._crack.mode, tip.moduli[0], tip.moduli[1], tip.heading, root)


def _marks(postprocessor: Postprocessor, crack: Crack) -> Probe:
    """Probe the tip, a point just inside the first face's cell there, and the far end of each face."""
    from glpatch.case.expressions import Node  # slow to import

    grid = postprocessor.space.grid
    corners = lagrange(grid.shape, 1).points
    cells, local = np.divmod(crack.faces, grid.facets_per_cell)
    ends = corners[facet_nodes(grid.shape, 1)[local]]
    is_tip = grid.facet_vertices(np.array(crack.faces)) == crack.tip
    tip = ends[is_tip][0]
    reference = np.vstack([tip, tip + 1e-3 * (corners.mean(axis=0) - tip), ends[~is_tip]])
    terms = CrackTerms.of(postprocessor.node.args)
    # With no gradient, since a quarter-point cell has none at the tip.
    node = Node("+", (*terms.position, *terms.weight, *terms.moduli, *terms.u))
    cells = np.r_[cells[0], cells[0], cells]
    return Probe(replace(postprocessor, node=node, cells=cells, reference=reference), np.arange(len(cells)))


def _heading(marks: np.ndarray) -> Any:
    """Return the bisector of the faces, from the positions of `_marks`."""
    forward = marks[0] - marks[2:]
    bisector = np.sum(forward / np.abs(forward), axis=0)
    return bisector / np.abs(bisector)


def _complex(vectors: np.ndarray) -> np.ndarray:
    return vectors[0] + 1j * vectors[1]


def _dot(tensor: np.ndarray, vector: np.ndarray) -> np.ndarray:
    return tensor[:, 0] * vector[0] + tensor[:, 1] * vector[1]


def _inner(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    return one[0] * other[0] + one[1] * other[1]
