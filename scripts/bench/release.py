"""The released glpatch, to run beside this one."""

import compileall
import io
import json
import subprocess
import tarfile
from pathlib import Path
from typing import Any

from bench.processes import ROOT, timed

COMMIT = "79efb67"


def unpacked(folder: Path, commit: str = COMMIT) -> Path:
    """Return a folder in which `python -m glpatch` is that commit's. It needs the project's git history."""
    if not ((target := folder.resolve() / commit) / "scripts").exists():
        archive = subprocess.check_output(["git", "archive", commit, "glpatch", "scripts"], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(target, filter="data")
        compileall.compile_dir(target, quiet=1)
    return target


def replayed(source: Path, case: Path, tolerance: float, ranks: list[int]) -> Any:
    """Project a case to these numbers of ranks with the release's own recording, scheduler and replay."""
    program = (
        "import sys; sys.path.insert(0, 'scripts'); from bench import replay; "
        f"replay.RANKS = {ranks}; replay.main(*sys.argv[1:])"
    )
    return json.loads(timed("-c", program, case, tolerance, source=source).printed.splitlines()[-1])
