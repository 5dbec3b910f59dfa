"""Postprocessors, and the checks of limits, in a file. Expressions are stored as lists of operations."""

import shutil
from collections.abc import Callable, Sequence
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np

from glpatch.chaos.borrowed import BorrowedExpansion
from glpatch.chaos.expansion import Expansion
from glpatch.common.files import replacing, require_writable
from glpatch.model.crack import Crack, CrackPostprocessor
from glpatch.model.formula import Formula
from glpatch.model.integral import IntegralPostprocessor
from glpatch.model.pointwise import NodalField, distinct
from glpatch.model.postprocessor import Extreme, Postprocessor
from glpatch.results.correction import Correction
from glpatch.results.region import Region
from glpatch.results.review import Review
from glpatch.results.storage.hdf5 import get_json, put
from glpatch.results.storage.variables import get_basis, put_basis
from glpatch.results.supplement import LimitCheck, MeshError, Supplement, Tail

if TYPE_CHECKING:
    from glpatch.case.expressions import Node

_OPTIONAL_ARRAYS = ("reference", "pinned", "only", "materials")


class _Arrays:
    """Keeps the arrays of a description in one dataset for each type, since they can be thousands."""

    def __init__(self) -> None:
        self._parts: dict[str, list[np.ndarray]] = {}
        self._sizes: dict[str, int] = {}
        self._known: dict[int, tuple[np.ndarray, list[Any]]] = {}

    def add(self, array: np.ndarray | None) -> list[Any] | None:
        """Return its type, start and shape."""
        if array is None:
            return None
        if id(array) not in self._known:
            kind = {"b": "bool", "f": "float64"}.get(array.dtype.kind, "int32")
            self._known[id(array)] = array, [kind, self._sizes.get(kind, 0), array.shape]
            self._parts.setdefault(kind, []).append(array.astype(kind).ravel())
            self._sizes[kind] = self._sizes.get(kind, 0) + array.size
        return self._known[id(array)][1]

    def joined(self) -> dict[str, np.ndarray]:
        return {kind: np.concatenate(parts) for kind, parts in self._parts.items()}


def put_supplement(file: h5py.File, supplement: Supplement) -> None:
    arrays = _Arrays()

    def check(made: LimitCheck) -> dict[str, Any]:
        plain = asdict(made)
        for key in ("scales", "points", "weights") if made.correction else ():
            plain["correction"][key] = arrays.add(getattr(made.correction, key))
        return plain

    about = {
        "extremes": {
            n: [[_postprocessor(r, arrays) for r in e.postprocessors], e.sign]
            for n, e in supplement.extremes.items()
        },
        "fields": {
            name: [_postprocessor(r, arrays) for r in some] for name, some in supplement.fields.items()
        },
        "envelopes": {n: e.envelope for n, e in supplement.extremes.items() if e.envelope},
        "formulas": {n: [_operations(distinct([f.node])), f.inputs] for n, f in supplement.formulas.items()},
        "vocabulary": [_postprocessor(postprocessor, arrays) for postprocessor in supplement.vocabulary],
        "unsolvable": supplement.unsolvable and asdict(supplement.unsolvable),
        "warnings": supplement.warnings,
        "review": supplement.review and asdict(supplement.review),
        "date": supplement.date,
        "germs": arrays.add(supplement.germs),
        "checks": {name: list(map(check, made)) for name, made in supplement.checks.items()},
    }
    put(file.create_group("supplement"), about=about, **arrays.joined())
    borrowed = [
        each.basis for postprocessor in supplement.vocabulary for each in postprocessor.expansions.values()
    ]
    if borrowed:
        put_basis(file.create_group("temperature_variables"), borrowed[0])


def get_supplement(file: h5py.File, regions: Sequence[Region]) -> Supplement:
    mesh_errors = [MeshError(**row) for row in get_json(file, "mesh_errors")] if "mesh_errors" in file else []
    if "supplement" not in file:
        return Supplement(mesh_errors=mesh_errors)
    about = get_json(file["supplement"], "about")
    joined = {kind: dataset[()] for kind, dataset in file["supplement"].items() if kind != "about"}

    borrowed: Any = get_basis(file["temperature_variables"]) if "temperature_variables" in file else None

    def array(where: list[Any] | None) -> Any:
        if where is None:
            return None
        kind, start, shape = where
        return joined[kind][start : start + int(np.prod(shape))].reshape(shape)

    def postprocessor(plain: dict[str, Any]) -> Postprocessor:
        nodes = _nodes(plain["operations"])
        space, cells = regions[plain["region"]].space, array(plain["cells"])
        kind: Any = (
            partial(CrackPostprocessor, crack=Crack(**plain["crack"])) if "crack" in plain else Postprocessor
        )
        if "measures" in plain:
            kind = partial(IntegralPostprocessor, measures=array(plain["measures"]))
        return kind(
            region=plain["region"],
            space=space,
            node=nodes[plain["node"]],
            cells=np.arange(len(space.dofmap)) if cells is None else cells,
            groups={name: array(where) for name, where in plain["groups"].items()},
            fields={name: NodalField(v, array(m), array(w)) for name, (v, m, w) in plain["fields"].items()},
            displacement=[nodes[i] for i in plain["displacement"]],
            reduced=plain.get("reduced", False),
            hole=None if plain["hole"] is None else nodes[plain["hole"]],
            expansions={
                name: BorrowedExpansion(
                    borrowed, Expansion(list(map(tuple, terms)), array(coefficients)), array(defaults)
                )
                for name, (terms, coefficients, defaults) in plain.get("expansions", {}).items()
            },
            cases=tuple(plain.get("cases", ())),
            **{key: array(plain.get(key)) for key in _OPTIONAL_ARRAYS},
        )

    def check(plain: dict[str, Any]) -> LimitCheck:
        if correction := plain["correction"]:
            arrays = {key: array(correction[key]) for key in ("scales", "points", "weights")}
            correction = Correction(**correction | arrays)
        return LimitCheck(plain["side"], Tail.from_plain(plain["tail"]), plain["error"], correction)

    fields = {name: list(map(postprocessor, some)) for name, some in about["fields"].items()}
    checks = {name: list(map(check, made)) for name, made in about["checks"].items()}
    envelopes = {name: tuple(cases) for name, cases in about.get("envelopes", {}).items()}
    extremes = {
        name: Extreme(tuple(map(postprocessor, some)), sign, envelopes.get(name))
        for name, (some, sign) in about["extremes"].items()
    }
    formulas = {
        name: Formula(_nodes(operations)[-1], inputs)
        for name, (operations, inputs) in about.get("formulas", {}).items()
    }
    return Supplement(
        extremes,
        fields,
        array(about["germs"]),
        checks,
        about["warnings"],
        mesh_errors,
        formulas=formulas,
        unsolvable=Tail.from_plain(about["unsolvable"]) if about.get("unsolvable") else None,
        vocabulary=_OnDemand(about.get("vocabulary", []), postprocessor),
        review=Review.from_plain(about["review"]) if about.get("review") else None,
        date=about.get("date"),
    )


def add_mesh_errors(path: Path, errors: Sequence[MeshError]) -> None:
    """Note them in a result of any format, which is otherwise left as it is."""
    require_writable(path)
    with replacing(path) as copy:
        shutil.copy(path, copy)
        with h5py.File(copy, "r+", locking=False) as file:
            file.pop("mesh_errors", None)
            put(file, mesh_errors=[asdict(error) for error in errors])


def _postprocessor(postprocessor: Postprocessor, arrays: _Arrays) -> dict[str, Any]:
    number = {node: i for i, node in enumerate(postprocessor.operations)}
    whole = np.array_equal(postprocessor.cells, np.arange(len(postprocessor.space.dofmap)))
    return {
        "region": postprocessor.region,
        "operations": _operations(postprocessor.operations),
        "node": number[postprocessor.node],
        "displacement": [number[node] for node in postprocessor.displacement],
        "hole": number[postprocessor.hole] if postprocessor.hole else None,
        "reduced": postprocessor.reduced,
        "cells": None if whole else arrays.add(postprocessor.cells),
        "groups": {name: arrays.add(values) for name, values in postprocessor.groups.items()},
        "fields": {
            name: [list(names), arrays.add(np.asarray(mean, dtype=float)), arrays.add(modes)]
            for name, (names, mean, modes) in postprocessor.fields.items()
        },
        **({"crack": asdict(postprocessor.crack)} if isinstance(postprocessor, CrackPostprocessor) else {}),
        **(
            {"measures": arrays.add(postprocessor.measures)}
            if isinstance(postprocessor, IntegralPostprocessor)
            else {}
        ),
        "cases": postprocessor.cases,
        "expansions": {
            name: [
                list(each.expansion.terms),
                arrays.add(each.expansion.coefficients),
                arrays.add(each.defaults),
            ]
            for name, each in postprocessor.expansions.items()
        },
        **{key: arrays.add(getattr(postprocessor, key)) for key in _OPTIONAL_ARRAYS},
    }


def _operations(nodes: Sequence["Node"]) -> list[list[Any]]:
    """Describe operations, each of which comes after its arguments."""
    number = {node: i for i, node in enumerate(nodes)}
    return [[node.op, [number[a] for a in node.args], node.value] for node in nodes]


def _nodes(operations: list[list[Any]]) -> list["Node"]:
    from glpatch.case.expressions import Node  # slow to import, and most results hold no expression

    nodes: list[Node] = []
    for op, arguments, value in operations:
        nodes.append(Node(op, tuple(nodes[i] for i in arguments), value))
    return nodes


class _OnDemand(Sequence[Postprocessor]):
    """Stored postprocessors, each of which is built when it is asked for, as few uses of a result do."""

    def __init__(
        self, stored: list[dict[str, Any]], build: Callable[[dict[str, Any]], Postprocessor]
    ) -> None:
        self._stored = stored
        self._build = build

    def __len__(self) -> int:
        return len(self._stored)

    def __getitem__(self, number: Any) -> Any:
        return self._build(self._stored[number])
