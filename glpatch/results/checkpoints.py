"""A run's files: checking them at the start, resuming from them, and saving to them."""

import time
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from pathlib import Path

from glpatch.common import signals
from glpatch.common.errors import GlpatchError, InputError, Interrupted
from glpatch.common.files import require_writable
from glpatch.common.options import Options
from glpatch.parallel.journal import Journal
from glpatch.results import storage
from glpatch.results.study import Study


def _sibling(path: Path, word: str) -> Path:
    return path.with_name(f"{path.stem}.{word}{path.suffix}")


@dataclass(frozen=True)
class Layout:
    """What the rows of a journal mean, beyond the meshes and the equations.

    Attributes:
        variables: The names of the values of a whole solve.
        patches: The same for each patch.
        laws: A digest of the variables' joint law.
        quantities: A digest of their definitions.
    """

    variables: list[str]
    patches: list[list[str]]
    laws: str
    quantities: str


@dataclass(frozen=True)
class Saved:
    """The solves at hand.

    Attributes:
        layout: None for a file of format 1.
        journal: Those of this run, and of the runs that it repeats.
        inherited: Those of runs under other laws, which the fits take as further samples.
    """

    layout: Layout | None = None
    journal: Journal = field(default_factory=Journal)
    inherited: Journal = field(default_factory=Journal)

    def __len__(self) -> int:
        return len(self.journal) + len(self.inherited)


class Files:
    """Holds the journal, and writes it out when a checkpoint is due. With no `output` it writes nothing.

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
    ) -> None:
        self._output, self.source, self._options, self._say = output, source, options, say
        self._identity = {"case": source.fingerprint, "method": options.method, "seed": options.seed}
        self.saved, self.tolerances = Saved(), [options.tolerance]
        self._saved, self._due = 0, time.monotonic() + options.checkpoint_seconds
        if output is None:
            if resume:
                raise InputError("resume needs an output file")
            return
        require_writable(output)
        if output.exists() and storage.is_foreign(output):
            raise InputError(f"cannot write '{output}': it holds the data of another program")
        self._checkpoint = _sibling(output, "checkpoint")
        self._in_the_way = not resume and self._checkpoint.exists()
        if resume:
            self._resume(self._checkpoint if self._checkpoint.exists() else output)

    def _resume(self, path: Path) -> None:
        if not path.exists():
            return self._say("There is nothing to resume; starting afresh.")
        run, *journals = storage.load_journal(path)
        self.saved = Saved(Layout(**run["layout"]) if "layout" in run else None, *journals)
        if "layout" not in run and self._continues_format1(path):
            run["case"] = self.source.fingerprint
        for key, value in self._identity.items():
            if run[key] != value:
                raise InputError(
                    f"cannot resume: '{path}' belongs to a different {key}. "
                    "Use another output, or omit --resume"
                )
        if not self._options.iterations:
            self.tolerances[:0] = [
                tolerance for tolerance in run["tolerances"] if tolerance > self._options.tolerance
            ]
        return self._say(f"Resuming from {path}, with {len(self.saved):,} solves.")

    def _continues_format1(self, path: Path) -> bool:
        if self.source.text is None:  # its patches will be tried against the saved solves
            return not storage.holds_case(path)
        return storage.holds_case(path) and self.source.continues_format1(*storage.load_case(path))

    def carry_over(self, saved: Saved) -> None:
        """Go on with those of the saved solves that hold for this run's model."""
        if len(self.saved) and saved.layout != self.saved.layout:
            what, how = "The quantities differ", ""
            if not len(saved.journal):
                what, how = "The laws or the release differ", " wherever they suit the fits"
            self._say(f"{what}; {len(saved):,} of the solves are reused{how}.")
        if not len(saved.journal):  # there is no earlier run to retrace
            self.tolerances = self.tolerances[-1:]
        self.saved = saved

    def tick(self) -> None:
        if signals.received:
            raise Interrupted(f"stopped by {signals.received[0]}")
        if time.monotonic() >= self._due:
            self.checkpoint()

    def checkpoint(self) -> Path | None:
        """Save any new solves, and return where they are. A failure only warns: the run may yet finish."""
        if self._output is None:
            return None
        started = time.monotonic()
        if self.saved.journal.recorded > self._saved:
            try:
                if self._in_the_way:
                    self._checkpoint.replace(kept := _sibling(self._checkpoint, "previous"))
                    self._in_the_way = False
                    self._say(f"note: the checkpoint of an earlier run is now {kept}")
                storage.write(
                    self._checkpoint, self._run(), self.source, (self.saved.journal, self.saved.inherited)
                )
                self._saved = self.saved.journal.recorded
            except (GlpatchError, OSError) as error:
                self._say(f"warning: no checkpoint was saved: {error}")
            self._due = time.monotonic() + max(self._options.checkpoint_seconds, time.monotonic() - started)
        return self._checkpoint if self._saved else None

    def save(self, study: Study) -> None:
        if self._output is None:
            return
        if study.record.shortfall and self._holds_converged_result():
            try:
                (kept := _sibling(self._output, "previous")).write_bytes(self._output.read_bytes())
            except OSError as error:
                raise GlpatchError(
                    f"cannot keep a copy of the converged '{self._output}': {error.strerror}"
                ) from None
            self._say(f"note: the earlier, converged result is now {kept}")
        storage.write(
            self._output, self._run(), self.source, (self.saved.journal, self.saved.inherited), study
        )
        if not self._in_the_way:
            self._checkpoint.unlink(missing_ok=True)

    def _holds_converged_result(self) -> bool:
        try:
            return self._output is not None and storage.read_study(self._output).record.converged
        except InputError:
            return False

    def _run(self) -> dict[str, object]:
        assert self.saved.layout is not None
        return {**self._identity, "tolerances": self.tolerances, "layout": asdict(self.saved.layout)}
