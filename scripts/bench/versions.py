"""Measuring a problem with one version of glpatch, and keeping the measurement."""

import json
import os
import re
import subprocess
import sys
import zlib
from dataclasses import dataclass
from pathlib import Path

from bench import release
from bench.catalogue import Problem
from bench.processes import ROOT, Facts, Process, launched, python, worst_error

_WARM_UP_TOLERANCE = 3e-2
"""A whole run compiles every form, and at this tolerance it takes few samples."""
_OUTCOMES = {0: "converged", 2: "cannot read it", 3: "not converged"}
"""By the exit status of `glpatch run`."""


@dataclass(frozen=True)
class Version:
    """`source` is the folder that holds the package, and `folder` gets its results and measurements."""

    name: str
    source: Path
    folder: Path


@dataclass(frozen=True)
class Prepared:
    """A problem, with the paths of its written case and of the coarse one."""

    problem: Problem
    path: Path
    coarse: Path | None

    @classmethod
    def within(cls, folder: Path, problem: Problem) -> "Prepared":
        folder = folder.resolve()
        return cls(problem, problem.write(folder), problem.coarse(folder) if problem.coarse else None)

    def checksum(self) -> int:
        """Cover the settings, the case, and the files that it names."""
        text = self.path.read_bytes()
        named = [file for file in sorted(self.path.parent.iterdir()) if f'"{file.name}"'.encode() in text]
        settings = f"{self.problem.tolerance} {self.problem.samples}".encode()
        return zlib.crc32(
            b"".join([settings, text, *(file.read_bytes() for file in named if file.is_file())])
        )


def _git(*arguments: str) -> str:
    ended = subprocess.run(["git", *arguments], cwd=ROOT, stdout=subprocess.PIPE, text=True)
    if ended.returncode:
        sys.exit(f"benchmark: `git {' '.join(arguments)}` failed")
    return ended.stdout.strip()


def this_tree(folder: Path) -> Version:
    """Its name is the last commit that changed the package, and a checksum of any change since."""
    name = _git("log", "-1", "--format=%H", "--", "glpatch")[:7]
    untracked = _git("ls-files", "--others", "--exclude-standard", "glpatch").splitlines()
    changes = _git("diff", "HEAD", "--", "glpatch").encode()
    changes += b"".join((ROOT / file).read_bytes() for file in untracked)
    if changes:
        name += f"+{zlib.crc32(changes):08x}"
    return Version(name, ROOT, folder.resolve().parent / "measured" / name)


def at_commit(folder: Path, commit: str) -> Version:
    name = _git("rev-parse", "--verify", f"{commit}^{{commit}}")[:7]
    return Version(name, release.unpacked(folder, name), folder.resolve().parent / "measured" / name)


def _compiled_forms() -> int:
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "fenics"
    return sum(1 for pattern in ("*.so", "glpatch/*/*.so") for _ in cache.glob(pattern))


def _true_errors(version: Version, result: Path, samples: int, limit: float | None) -> Facts:
    """Return what the version's own `glpatch verify` finds, or nothing if it cannot verify this result."""
    command = python("-m", "glpatch", "verify", result, "--samples", samples)
    verified = launched(command, result.parent, version.source, limit, quiet=True)
    if verified.status not in (0, 3):
        return {}
    rows = re.findall(r"^quantity (.+?)  +(\d\S+e\S+)", verified.printed, re.MULTILINE)
    return {"error": worst_error(verified.printed), "quantity errors": {name: float(x) for name, x in rows}}


def _moments(version: Version, result: Path, limit: float | None) -> Facts:
    command = python("-P", Path(__file__).with_name("moments.py"), result)
    read = launched(command, result.parent, version.source, limit, quiet=True)
    return {} if read.status else {"moments": json.loads(read.printed.splitlines()[-1])}


def measure(
    version: Version,
    case: Prepared,
    limit: float | None = None,
    method: str | None = None,
    ranks: int = 1,
    reuse: bool = False,
) -> Facts:
    """Run a problem with its forms compiled. Off the clock, find the true error of a run on one rank.

    Args:
        limit: The CPU seconds after which a process is killed. The run's outcome is then "over".
        method: In the place of the case's own.
        reuse: Return the kept measurement of the same input, unless a lower limit ended that.
    """
    problem = case.problem
    folder = version.folder / ".".join(filter(None, [problem.name, method, f"n{ranks}"]))
    folder.mkdir(parents=True, exist_ok=True)
    kept, result, checksum = folder / "facts.json", folder / f"{case.path.stem}.h5", case.checksum()
    if reuse and kept.exists():
        facts = json.loads(kept.read_text("utf-8"))
        cut_sooner = facts["outcome"] == "over" and (limit is None or facts["limit"] < limit)
        if facts["checksum"] == checksum and not cut_sooner:
            return facts
    is_script = case.path.suffix == ".py"
    flags: list[object] = ["--tolerance", problem.tolerance] if problem.tolerance else []
    flags += ["--method", method] if method else []

    def run(path: Path, *more: object) -> Process:
        for earlier in folder.glob("*.h5*"):
            earlier.unlink()
        words = [path] if is_script else ["-m", "glpatch", "run", path, "-o", result, *flags, *more]
        return launched(python(*words, ranks=ranks), folder, version.source, limit, quiet=True)

    warmed = case.coarse is not None and run(case.coarse, "--tolerance", _WARM_UP_TOLERANCE).status in (0, 3)
    forms = _compiled_forms()
    process = run(case.path)
    if not warmed and process.status in (0, 3) and _compiled_forms() > forms:
        process = run(case.path)
    (folder / "printed.txt").write_text(process.printed, encoding="utf-8")
    facts = {
        "outcome": "over" if process.over else _OUTCOMES.get(process.status, "failed"),
        "cpu": process.cpu,
        "seconds": process.seconds,
        "megabytes": process.megabytes,
        "warmed": warmed,
        "limit": limit,
        "checksum": checksum,
        "result": str(result),
    }
    if process.status in (0, 3) and result.exists() and ranks == 1:
        facts["file"] = result.stat().st_size / 1e6
        facts |= _moments(version, result, limit)
        if not is_script:
            facts["tolerance"] = problem.tolerance_of(case.path)
        if not is_script and problem.samples and process.status == 0:
            facts |= _true_errors(version, result, problem.samples, limit)
    kept.write_text(json.dumps(facts, indent=1), encoding="utf-8")
    print(f"{version.name} {folder.name}: {facts['outcome']}, {process.cpu:.1f} CPU s", flush=True)
    return facts


def cells(facts: Facts) -> list[str]:
    """Return a run's CPU seconds, peak megabytes and true error, for a table."""
    if facts["outcome"] in ("cannot read it", "failed", "not installed"):
        return [facts["outcome"], "-", "-"]
    seconds = f"over {facts['limit']:g}" if facts["outcome"] == "over" else f"{facts['cpu']:.1f}"
    error = f"{facts['error']:.1e}" if "error" in facts else "-"
    return [
        seconds,
        f"{facts['megabytes']:,.0f}",
        facts["outcome"] if facts["outcome"] == "not converged" else error,
    ]
