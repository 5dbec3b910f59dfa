"""The released glpatch, to run beside this one."""

import io
import subprocess
import tarfile
from pathlib import Path

COMMIT = "79efb67"


def unpacked(folder: Path) -> Path:
    """Return a folder in which `python -m glpatch` is the release. It needs the project's git history."""
    if not (target := folder / COMMIT).exists():
        archive = subprocess.check_output(
            ["git", "archive", COMMIT, "glpatch"], cwd=Path(__file__).parents[2]
        )
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(target, filter="data")
    return target
