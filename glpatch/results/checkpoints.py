"""A run's files: checking them at the start, resuming from them, and saving to them."""

import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from glpatch.case.identity import changes, equations_digest, fixed_entries
from glpatch.case.reading import Case
from glpatch.common import signals
from glpatch.common.authorship import not_ours, require_ours
from glpatch.common.errors import GlpatchError, InputError, concerning, counted
from glpatch.common.files import remove_partials, require_writable, write_atomically
from glpatch.common.lock import locked
from glpatch.common.options import Options
from glpatch.parallel.journal import Journal
from glpatch.results import storage
from glpatch.results.study import Study

_DIFFERENCES = 5
"""The most differences between two cases that a message lists."""


def sibling(path: Path, word: str) -> Path:
    return path.with_name(f"{path.stem}.{word}{path.suffix}")


def holds_run_of(output: Path, fingerprint: str) -> bool:
    """Say whether the file that a run with this `output` would resume is of the case with that digest."""
    checkpoint = sibling(output, "checkpoint")
    path = checkpoint if checkpoint.exists() else output
    return path.exists() and _case_digest(storage.load_journal(path)[0]) == fingerprint


def _case_digest(run: Mapping[str, Any]) -> str:
    """Return the digest of a saved run's case, as its user wrote it."""
    return str(run.get("unrefined", run["case"]))


@dataclass(frozen=True)
class JournalLayout:
    """What the rows of a journal mean, beyond the meshes and the equations.

    Attributes:
        variables: The names of the values of a monolithic solve.
        patches: The same for each patch.
        laws: A digest of the variables' joint law.
        quantities: A digest of their definitions.
        discretisation: The revision of the meshes and forms that a case leads to. Format 2 has 0.
        sampling: The revision of the way in which the run's method chooses its samples. Format 2 has 0.
    """

    variables: list[str]
    patches: list[list[str]]
    laws: str
    quantities: str
    discretisation: int = 0
    sampling: int = 0


@dataclass(frozen=True)
class Saved:
    """The solves at hand.

    Attributes:
        layout: None for a file of format 1.
        journal: Those of this run, and of the runs that it repeats.
        inherited: Those of runs that chose other samples, which the fits take as further samples.
    """

    layout: JournalLayout | None = None
    journal: Journal = field(default_factory=Journal)
    inherited: Journal = field(default_factory=Journal)

    def __len__(self) -> int:
        return len(self.journal) + len(self.inherited)


class Files:
    """Holds the journal, and writes it out when a checkpoint is due. With no `output` it writes nothing.

    No other run can have the same output until this one leaves its `with` block. An error that leaves
    the block saves a checkpoint.

    Args:
        force: Replace files that glpatch did not write.

    Attributes:
        tolerances: Those to meet in turn. A resumed run passes through the looser ones of its earlier
            runs, so that it asks for the same solves.
    """

    def __init__(
        self,
        output: Path | None,
        resume: bool,
        source: storage.Source,
        options: Options,
        say: Callable[[str], None],
        force: bool = False,
    ) -> None:
        self._output = output
        self.source = source
        self._options = options
        self._say = say
        self._identity = {"case": source.fingerprint, "method": options.method, "seed": options.seed}
        self.saved = Saved()
        self.tolerances = [options.tolerance]
        self._saved = 0
        self._due = time.monotonic() + options.checkpoint_seconds
        self._on_disk: int | None = None
        """The solves in the checkpoint, if there is one of this run or of the run that it resumes."""
        self.resumed_text: str | None = None
        """The case file of the run that is resumed."""
        self._lock: ExitStack | None = None
        if output is None:
            if resume:
                raise InputError("resume needs an output file")
            return
        require_writable(output)
        self._checkpoint = sibling(output, "checkpoint")
        with ExitStack() as lock:
            lock.enter_context(locked(output))
            self._prepare(output, force, resume)
            if resume:
                self._resume(self._checkpoint if self._checkpoint.exists() else output)
            self._lock = lock.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if self._lock is None:
            return
        with self._lock:
            self._lock = None
            if kind is not None:
                self._rescue()

    def _prepare(self, output: Path, force: bool, resume: bool) -> None:
        """Make sure that every file which the run may replace is glpatch's own."""
        for path in (output, self._checkpoint):
            for written in (path, sibling(path, "previous")):
                remove_partials(written)
                if written.exists() and not force:
                    require_ours(written, "result")
                    if storage.is_foreign(written):
                        raise not_ours(written)
        self._in_the_way = not resume and self._checkpoint.exists()
        if output.exists() and output.stat().st_size and not force and not resume:
            try:
                with storage.opened(output):
                    pass
            except InputError as error:
                self._say(f"warning: {error}. The result will replace it")

    def _resume(self, path: Path) -> None:
        if not path.exists():
            return self._say("There is nothing to resume; starting afresh.")
        run, *journals = storage.load_journal(path)
        self.saved = Saved(JournalLayout(**run["layout"]) if "layout" in run else None, *journals)
        if "layout" not in run and self._continues_format1(path):
            run["case"] = self.source.fingerprint
        run["case"] = _case_digest(run)
        for key, value in self._identity.items():
            if run[key] != value:
                what = (
                    self._differences(path, run) if key == "case" else changes({key: run[key]}, {key: value})
                )
                if len(what) > _DIFFERENCES:
                    what[_DIFFERENCES:] = [f"and {len(what) - _DIFFERENCES:,} more"]
                raise InputError(
                    f"cannot resume: '{path}' belongs to a different {key}: {'; '.join(what)}. "
                    "Use another output, or omit --resume"
                )
        if self.source.text is not None:
            self.resumed_text = storage.load_case(path)[0]
        if not self._options.iterations:
            self.tolerances[:0] = [
                tolerance for tolerance in run["tolerances"] if tolerance > self._options.tolerance
            ]
        if path == self._checkpoint:
            self._on_disk = len(self.saved)
        return self._say(f"Resuming from {path}, with {len(self.saved):,} solves.")

    def _differences(self, path: Path, run: dict[str, Any]) -> list[str]:
        """Name what differs between this run's case and that in a file."""
        if storage.holds_case(path) != (self.source.text is not None):
            return ["one is a case file, and the other a problem from Python"]
        found = []
        if self.source.text is not None:
            found = self.source.differences(*storage.load_case(path))
        elif self.source.fixed is not None and "fixed" in run:
            found = changes(fixed_entries(run["fixed"]), fixed_entries(self.source.fixed))
        return found or ["a mesh, a fixed value, a patch's name or the domain's equation has changed"]

    def _continues_format1(self, path: Path) -> bool:
        if self.source.text is None:  # its patches will be tried against the saved solves
            return not storage.holds_case(path)
        return storage.holds_case(path) and self.source.continues_format1(*storage.load_case(path))

    def carry_over(self, saved: Saved) -> None:
        """Go on with those of the saved solves that hold for this run's model."""
        if len(self.saved) and saved.layout != self.saved.layout:
            what = "The quantities differ"
            how = ""
            if not len(saved.journal):
                what = "The laws or the release differ"
                how = " wherever they suit the fits"
            self._say(f"{what}; {len(saved):,} of the solves are reused{how}.")
        if not len(saved.journal):  # there is no earlier run to retrace
            self.tolerances = self.tolerances[-1:]
        self.saved = saved

    def revise(self, case: Case) -> None:
        """Record the case with the patches that the run has placed or refined."""
        self.source = replace(self.source, text=case.text, fingerprint=equations_digest(case))

    def repatch(self, case: Case, layout: JournalLayout, kept: Mapping[int, int]) -> None:
        """Go on with a case with other patches. `kept` renumbers those that are unchanged."""
        self.revise(case)
        inherited = Journal()
        for key, solves, precisions in [*self.saved.inherited, *self.saved.journal]:
            solved = np.isfinite(solves[2]).all(axis=1)
            if key in kept and solved.any():
                values, traces, outputs = (rows[solved] for rows in solves)
                inherited.record(kept[key], values, traces, outputs, precisions[solved])
        self.saved = Saved(layout, Journal(), inherited.as_earlier())
        self._saved = 0

    def tick(self) -> None:
        signals.heed()
        if time.monotonic() >= self._due:
            self.checkpoint()

    def checkpoint(self) -> None:
        """Save any new solves. A failure only warns: the run may yet finish."""
        if self._output is None:
            return
        started = time.monotonic()
        if self.saved.journal.recorded > self._saved:
            try:
                if self._in_the_way:
                    self._checkpoint.replace(kept := sibling(self._checkpoint, "previous"))
                    self._in_the_way = False
                    self._say(f"note: the checkpoint of an earlier run is now {kept}")
                storage.write(
                    self._checkpoint, self._run(), self.source, (self.saved.journal, self.saved.inherited)
                )
                self._saved = self.saved.journal.recorded
                self._on_disk = len(self.saved) + self._saved
            except (GlpatchError, OSError) as error:
                self._say(f"warning: no checkpoint was saved: {error}")
            self._due = time.monotonic() + max(self._options.checkpoint_seconds, time.monotonic() - started)

    def _rescue(self) -> None:
        """Save the solves of a run that ends early, and say which of them --resume will find."""
        self.checkpoint()
        lost = self.saved.journal.recorded - self._saved
        if lost and self._on_disk is not None:
            self._say(
                f"The older checkpoint {self._checkpoint} holds {counted(self._on_disk, 'solve')}, and lacks "
                f"the last {lost:,}; --resume continues from there."
            )
        elif lost:
            self._say(f"The {counted(lost, 'solve')} of this run could not be saved.")
        elif self._saved:
            self._say(f"The solves so far are in {self._checkpoint}; --resume continues from there.")

    def save(self, study: Study) -> None:
        if self._output is None:
            return
        if study.record.shortfall and self._holds_converged_result():
            kept = sibling(self._output, "previous")
            with concerning(f"cannot keep a copy of the converged '{self._output}'"):
                write_atomically(kept, self._output.read_bytes())
            self._say(f"note: the earlier, converged result is now {kept}")
        storage.write(
            self._output, self._run(), self.source, (self.saved.journal, self.saved.inherited), study
        )
        self.discard_checkpoint()

    def discard_checkpoint(self) -> None:
        """Remove the checkpoint, unless it is an earlier run's that was not resumed."""
        if not self._in_the_way:
            self._checkpoint.unlink(missing_ok=True)

    def _holds_converged_result(self) -> bool:
        try:
            return self._output is not None and storage.read_study(self._output).record.converged
        except InputError:
            return False

    def _run(self) -> dict[str, object]:
        assert self.saved.layout is not None
        run = {**self._identity, "tolerances": self.tolerances, "layout": asdict(self.saved.layout)}
        if self.source.fingerprint != run["case"]:  # a reader that knows no refinement must see another case
            run |= {"case": self.source.fingerprint, "unrefined": run["case"]}
        return run if self.source.fixed is None else run | {"fixed": dict(self.source.fixed)}
