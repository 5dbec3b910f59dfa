"""The nodes, elements and sets of an Abaqus part, instance or model."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.spatial.transform import Rotation

from glpatch.common.errors import InputError, concerning
from glpatch.mesh.formats.abaqus_keywords import DataLine, Keyword
from glpatch.mesh.formats.abaqus_tables import ElementType
from glpatch.mesh.formats.decks import in_range
from glpatch.mesh.formats.sizes import require_shapes, require_sizes

_INSTANCE = 2**32  # each instance's numbers are raised by a further multiple of this
SET_PARAMETERS = {
    "NSET": ("NSET", "ELSET", "GENERATE", "INSTANCE", "INTERNAL", "UNSORTED"),
    "ELSET": ("ELSET", "GENERATE", "INSTANCE", "INTERNAL", "UNSORTED"),
    "SURFACE": ("NAME", "TYPE", "COMBINE", "CROP", "INTERNAL", "TRIM", "PROPERTY"),
}

type Members = list[tuple[np.ndarray, str]]
"""The numbers of nodes or elements, each with the side that is meant, if any."""


@dataclass
class Scope:
    """A part, an instance or the whole model. Names are keys in capitals, since Abaqus ignores their case.

    Attributes:
        nodes: Tables (nodes, 4) of numbers and coordinates.
        elements: Types, with tables of the elements' numbers and their nodes.
        sets: By "NSET", "ELSET" or "SURFACE", and name.
        spellings: How each name is written, except for the sets that are internal.
        offsets: What is added to the numbers of each instance.
        pending: The keywords of sets and surfaces, after their kinds. They wait for `resolve`, since
            CalculiX lets them name what is defined further down.
        unread: The surfaces that are left out.
    """

    nodes: list[np.ndarray] = field(default_factory=list)
    elements: list[tuple[ElementType, np.ndarray]] = field(default_factory=list)
    sets: dict[tuple[str, str], Members] = field(default_factory=dict)
    spellings: dict[str, str] = field(default_factory=dict)
    offsets: dict[str, int] = field(default_factory=dict)
    pending: dict[Keyword, str] = field(default_factory=dict)
    unread: set[str] = field(default_factory=set)
    _ascending: dict[str, np.ndarray] = field(default_factory=dict)

    def copy(self) -> "Scope":
        """Return a scope that can be added to, and that shares this one's arrays."""
        return replace(
            self,
            nodes=list(self.nodes),
            elements=list(self.elements),
            sets={key: list(members) for key, members in self.sets.items()},
            spellings=dict(self.spellings),
            pending=dict(self.pending),
            _ascending={},
        )

    def add(self, kind: str, name: str, members: Members, internal: bool = False) -> None:
        self.sets.setdefault((kind, name.upper()), []).extend(members)
        if not internal:
            self.spellings.setdefault(name.upper(), name)

    def resolve(self) -> None:
        """Define the pending sets in order, and then the surfaces."""
        for keyword in sorted(self.pending, key=lambda keyword: self.pending[keyword] == "SURFACE"):
            self._define(keyword)

    def ids(self, kind: str, words: list[str], instance: str = "") -> np.ndarray:
        """Resolve numbers and the names of sets, either of which may follow an instance's name and a dot."""
        found = [
            np.array([word for word in words if word.isdigit()], dtype=np.int64) + self._offset(instance)
        ]
        for word in (word for word in words if not word.isdigit()):
            name = (f"{instance}.{word}" if instance else word).upper()
            owner, _, number = name.rpartition(".")
            if (kind, name) not in self.sets and owner in self.offsets and number.isdigit():
                found.append(np.array([self.offsets[owner] + int(number)]))
            else:
                found += [ids for ids, _ in self._members(kind, name, word)]
        return np.concatenate(found)

    def place(self, name: str, instance: "Scope", motion: list[DataLine]) -> None:
        """Take in an instance. Its `motion` is a translation, and then perhaps an axis and an angle."""
        require_sizes(nodes=sum(map(len, [*self.nodes, *instance.nodes])))
        require_shapes((kind.shape, len(rows)) for kind, rows in [*self.elements, *instance.elements])
        instance.resolve()
        if name.upper() in self.offsets:
            raise InputError(f"it has two instances named '{name}'")
        offset = self.offsets[name.upper()] = (len(self.offsets) + 1) * _INSTANCE
        for table in instance.nodes:
            self.nodes.append(np.c_[table[:, 0] + offset, _moved(table[:, 1:], motion)])
        self.elements += [(kind, np.where(rows, rows + offset, 0)) for kind, rows in instance.elements]
        self.unread |= instance.unread
        for (kind, key), members in instance.sets.items():
            moved = [(ids + offset, side) for ids, side in members]
            own = instance.spellings.get(key)
            self.add(kind, f"{name}.{own or key}", moved, internal=own is None)
            if own:  # its short name stands for it in all the instances, unless the assembly takes that name
                self.add(f"SHORT {kind}", own, moved)

    def _offset(self, instance: str) -> int:
        if instance and instance.upper() not in self.offsets:
            raise InputError(f"it uses the instance '{instance}', which it does not define")
        return self.offsets.get(instance.upper(), 0)

    def _members(self, kind: str, name: str, written: str) -> Members:
        if (kind, name) not in self.sets:
            for keyword in [keyword for keyword, own in self.pending.items() if own == kind]:
                if keyword.required(SET_PARAMETERS[kind][0]).upper() == name:
                    self._define(keyword)
        if (kind, name) not in self.sets:
            raise InputError(f"it uses the set '{written}', which it does not define")
        return self.sets[kind, name]

    def _numbers(self, kind: str) -> np.ndarray:
        """Return the numbers of all the nodes or elements, in ascending order."""
        if kind not in self._ascending:
            tables = self.nodes if kind == "NSET" else [rows for _, rows in self.elements]
            numbers = np.concatenate([np.empty(0), *(table[:, 0] for table in tables)])
            self._ascending[kind] = np.sort(numbers.astype(np.int64))
        return self._ascending[kind]

    def _define(self, keyword: Keyword) -> None:
        if (kind := self.pending.pop(keyword, None)) is None:
            return
        name = keyword.required(SET_PARAMETERS[kind][0])
        options = keyword.options(*SET_PARAMETERS[kind])
        ranges = [line.integers() for line in keyword.lines()] if "GENERATE" in options else []
        lines = [] if ranges else [line.words for line in keyword.lines()]
        with concerning(f"*{kind} in {keyword.place}"):
            if kind == "SURFACE":
                self._surface(name, options, lines)
            else:
                members = self._set(kind, options, ranges, lines)
                self.add(kind, name, [(ids, "") for ids in members], "INTERNAL" in options)

    def _set(
        self, kind: str, options: dict[str, str], ranges: list[list[int]], lines: list[list[str]]
    ) -> list[np.ndarray]:
        instance = options.get("INSTANCE", "")
        if any(len(numbers) not in (2, 3) for numbers in ranges):
            raise InputError("with GENERATE, each line is a first number, a last one and a step")
        if ranges:
            offset = self._offset(instance)
            return [in_range(self._numbers(kind), a + offset, b + offset, *step) for a, b, *step in ranges]
        if kind == "NSET" and "ELSET" in options:
            elements = self.ids("ELSET", [options["ELSET"]], instance)
            return [rows[np.isin(rows[:, 0], elements), 1:].ravel() for _, rows in self.elements]
        return [self.ids(kind, [word for line in lines for word in line if word], instance)]

    def _surface(self, name: str, options: dict[str, str], lines: list[list[str]]) -> None:
        kind = options.get("TYPE", "ELEMENT").upper()
        internal = "INTERNAL" in options
        if options.get("COMBINE", "").upper() == "UNION":
            for word in (word for line in lines for word in line):
                self.add("SURFACE", name, self._members("SURFACE", word.upper(), word), internal)
        elif "COMBINE" in options or "CROP" in options:
            self.unread.add(name)
        elif "NODE".startswith(kind):
            self.add("NSET", name, [(self.ids("NSET", [line[0] for line in lines]), "")], internal)
        elif "ELEMENT".startswith(kind):
            by_side: dict[str, list[str]] = {}
            for line in lines:
                by_side.setdefault("".join(line[1:2]).upper(), []).append(line[0])
            members = [(self.ids("ELSET", words), side) for side, words in by_side.items()]
            self.add("SURFACE", name, members, internal)
        else:
            self.unread.add(name)


def _moved(points: np.ndarray, motion: list[DataLine]) -> np.ndarray:
    if motion:
        points = points + motion[0].numbers(3)
    *ends, angle = motion[1].numbers(7) if len(motion) > 1 else [0.0]
    if not angle:
        return points
    axis = np.subtract(ends[3:], ends[:3])
    rotation = Rotation.from_rotvec(angle * axis / np.linalg.norm(axis), degrees=True)
    return rotation.apply(points - ends[:3]) + ends[:3]
