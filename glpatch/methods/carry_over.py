"""Deciding which saved solves still hold for a model whose laws or quantities may have changed.

A solve holds for its values and its trace whatever the laws, and its quantities can be read again from
its field. The meshes and the equations are known to be the same, as far as a digest can tell.
"""

import hashlib
from dataclasses import dataclass

import numpy as np

from glpatch.common.errors import InputError
from glpatch.model.model import Model
from glpatch.model.whole import WholeLayout
from glpatch.parallel.journal import Journal, Solves
from glpatch.parallel.scheduler import Job, Scheduler
from glpatch.parallel.worker import WHOLE, Request
from glpatch.results.checkpoints import JournalLayout, Saved

_DISCRETISATION = 2
"""Raise this when a case comes to give other meshes or forms. Older solves are then tried before use."""
_SAMPLING = {"global-local": 2, "monolithic": 1}
"""Raise a method's number when it comes to ask for other samples. Older solves are then inherited."""
_SAME = 1e-7
"""A solve that is repeated agrees to this share, or to the next number times its precision."""
_PRECISIONS = 100


def layout_of(model: Model, quantities: str, method: str) -> JournalLayout:
    """Describe what the rows of a journal mean. `quantities` is a digest of their definitions."""
    basis = model.basis
    digest = hashlib.sha256()
    scores = np.linspace(-5, 5, 11)[:, None].repeat(len(basis), axis=1)
    for array in (basis.marginals(scores), basis.correlated, basis.cholesky):
        digest.update(" ".join(f"{number:.9e}" for number in array.ravel()).encode())
    patches = [[basis.names[i] for i in patch.variables] for patch in model.patches]
    sampling = _SAMPLING.get(method, 0)
    return JournalLayout(
        list(basis.names), patches, digest.hexdigest(), quantities, _DISCRETISATION, sampling
    )


def _same_samples(old: JournalLayout, new: JournalLayout) -> bool:
    """Say whether a run will ask for the solves that an earlier one asked for."""
    same_laws = (old.variables, old.patches, old.laws) == (new.variables, new.patches, new.laws)
    return same_laws and old.sampling == new.sampling


@dataclass(frozen=True)
class _Rows:
    """The solves under one key."""

    key: int
    solves: Solves
    precisions: np.ndarray

    @property
    def target(self) -> int:
        return self.key if self.key >= WHOLE else WHOLE - 1 - self.key

    def only(self, rows: np.ndarray) -> "_Rows":
        values, traces, outputs = self.solves
        return _Rows(self.key, (values[rows], traces[rows], outputs[rows]), self.precisions[rows])


class CarryOver:
    """Rewrites saved solves for a model, on a scheduler of its own.

    Args:
        trusted: Whether the digests cover the equations, as they do not for Python code.
    """

    def __init__(self, model: Model, layout: JournalLayout, scheduler: Scheduler, trusted: bool) -> None:
        self._model = model
        self._layout = layout
        self._scheduler = scheduler
        self._trusted = trusted
        self._whole = WholeLayout(model)

    def __call__(self, saved: Saved) -> Saved:
        """Return the solves that still hold. If the run will ask for others, they are all inherited."""
        old = saved.layout
        new = self._layout
        if old == new and self._trusted:
            return saved
        same_samples = old is not None and _same_samples(old, new)
        journal, inherited = (
            self._scheduler.run(self._carried(rows, old, not same_samples) for rows in _listed(solves))
            for solves in (saved.journal, saved.inherited)
        )
        if same_samples:
            return Saved(new, _joined(journal), _joined(inherited))
        return Saved(new, Journal(), _joined([*inherited, *journal]))

    def _carried(self, rows: _Rows, old: JournalLayout | None, plain: bool) -> Job[_Rows | None]:
        """Bring one key's solves up to date. With `plain`, Robin solves become Dirichlet ones."""
        model = self._model
        target = rows.target
        patch = None if target == WHOLE else model.patches[target]
        values = self._values(rows, old)
        if values is None:
            return None
        basis = model.basis
        numbers = np.arange(len(model.basis)) if patch is None else patch.variables
        rows = _Rows(rows.key, (values, *rows.solves[1:]), rows.precisions)
        if plain:
            inside = (values >= basis.lower[numbers]) & (values <= basis.upper[numbers])
            inside &= (values > 0) | ~basis.logarithmic[numbers]
            rows = rows.only(inside.all(axis=1) & np.isfinite(rows.solves[2]).all(axis=1))
        readable = all(p.assembled for p in model.patches) if patch is None else patch.assembled
        if readable and len(rows.precisions):
            rows = yield from self._read_again(rows, plain)
        elif old is not None and old.quantities != self._layout.quantities or not len(rows.precisions):
            return None
        is_older = old is None or old.discretisation != self._layout.discretisation
        if (is_older or not self._trusted) and not (yield from self._repeats(rows, readable)):
            if self._trusted:  # an earlier release solved another discretisation
                return None
            what = "the problem" if patch is None else f"patch '{patch.name}'"
            raise InputError(
                f"cannot resume: {what} no longer gives the saved answers, so this is a different case"
            )
        return rows

    def _values(self, rows: _Rows, old: JournalLayout | None) -> np.ndarray | None:
        """Put the saved values in the model's order. Only a quantity can use a variable that they lack."""
        basis = self._model.basis
        saved = rows.solves[0]
        whole = rows.target == WHOLE
        names = self._layout.variables if whole else self._layout.patches[rows.target]
        if old is None:
            return saved if saved.shape[1] == len(names) else None
        columns = dict(zip(old.variables if whole else old.patches[rows.target], saved.T, strict=True))
        if not columns.keys() >= set(names):
            scores = np.random.default_rng(0).standard_normal((len(saved), len(basis)))
            columns = dict(zip(basis.names, basis.marginals(scores).T, strict=True)) | columns
        return np.column_stack([np.empty((len(saved), 0)), *(columns[name] for name in names)])

    def _read_again(self, rows: _Rows, plain: bool) -> Job[_Rows]:
        """Read the quantities from the saved fields. A sample that had no solution stays a row of NaN."""
        values, traces, saved = rows.solves
        solved = ~np.isnan(saved[:, 0])
        if rows.target == WHOLE:
            outputs = np.full((len(values), self._whole.size), np.nan)
            outputs[solved] = yield from self._whole_solutions(values[solved], saved[solved])
            return _Rows(WHOLE, (values, traces, outputs), rows.precisions)
        patch = self._model.patches[rows.target]
        outputs = np.full((len(values), patch.outputs), np.nan)
        own, outputs[solved] = yield from self._measured(
            rows.target, values[solved], saved[solved, patch.field]
        )
        if plain and rows.key != rows.target:
            return _Rows(rows.target, (values, own, outputs), rows.precisions)
        outputs[:, patch.flux] = saved[:, patch.flux]  # it was taken before the field was rounded
        outputs[:, patch.multiplier] = saved[:, saved.shape[1] - patch.multipliers :]
        return _Rows(rows.key, (values, traces, outputs), rows.precisions)

    def _measured(self, number: int, values: np.ndarray, fields: np.ndarray) -> Job[list[np.ndarray]]:
        """Return the traces and the outputs that go with a patch's fields."""
        patch = self._model.patches[number]
        answers = np.empty((0, len(patch.dofs) + patch.outputs))
        if len(values):
            answers = yield Request(number, values, np.empty((len(values), 0)), fields, kind="measure")
        return np.hsplit(answers, [len(patch.dofs)])

    def _whole_solutions(self, values: np.ndarray, saved: np.ndarray) -> Job[np.ndarray]:
        model = self._model
        parts = self._whole.regions
        outputs = []
        for number, patch in enumerate(model.patches):
            outputs.append(
                (yield from self._measured(number, values[:, patch.variables], saved[:, parts[number + 1]]))[
                    1
                ]
            )
        shares = np.zeros((len(values), len(model.quantities)))
        if model.domain:
            assemble = model.domain.build()
            for row, own, field in zip(
                shares, values[:, model.domain.variables], saved[:, parts[0]], strict=True
            ):
                row += model.domain_shares(assemble(own), field)
        quantities = model.quantity_values(saved[:, parts[0]], outputs, values, shares)
        return np.hstack([saved[:, : parts[-1].stop], quantities])

    def _repeats(self, rows: _Rows, readable: bool) -> Job[bool]:
        """Solve the last saved sample again, and say whether its answer is the same."""
        rows = rows.only(np.flatnonzero(~np.isnan(rows.solves[2][:, 0]))[-1:])
        values, traces, saved = rows.solves
        if not len(values):
            return True
        patch = None if rows.target == WHOLE else self._model.patches[rows.target]
        parts = (
            [slice(None)]
            if patch is None
            else [patch.field]
            if readable
            else [patch.flux, patch.field, patch.shares]
        )
        if patch and rows.key != rows.target:
            traces = (yield from self._measured(rows.target, values, saved[:, patch.field]))[0]
        elif patch and readable:
            parts.append(patch.flux)
        request = Request(
            rows.target, values, traces, saved if patch is None else saved[:, patch.field], optional=True
        )
        new, allowed = (yield request), max(_SAME, _PRECISIONS * rows.precisions[0])
        return all(
            np.abs(new - saved)[:, part].max(initial=0) <= allowed * np.abs(saved[:, part]).max(initial=0)
            for part in parts
        )


def _listed(journal: Journal) -> list[_Rows]:
    return [_Rows(key, solves, journal.precisions[key]) for key, solves in journal.earlier.items()]


def _joined(parts: list[_Rows | None]) -> Journal:
    merged = Journal()
    for rows in filter(None, parts):
        merged.record(rows.key, *rows.solves, rows.precisions)
    return merged.as_earlier()
