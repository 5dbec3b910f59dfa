"""Compare the nominal estimate of the meshes' error with that of `glpatch verify --mesh`.

Usage, in scripts/: python -m bench.mesh_errors FOLDER [CASE ...]. Without cases it takes its own.
"""

import io
import shutil
import sys
from collections.abc import Iterator
from contextlib import redirect_stdout
from pathlib import Path

from glpatch.cli import main as command
from glpatch.results.storage import read_study

ROOT = Path(__file__).parents[2]
EXAMPLES, DATA = ROOT / "glpatch/examples", ROOT / "tests/data"
FIRST_ORDER = ("degree = 2\n", "")
VARIANTS = {
    "strip, degree 1": (DATA / "strip.toml", []),
    "advection": (EXAMPLES / "advection.toml", []),
    "block": (EXAMPLES / "block.toml", []),
    "plate, degree 1": (EXAMPLES / "plate.toml", [FIRST_ORDER]),
    "hole, degree 1": (EXAMPLES / "hole.toml", [FIRST_ORDER]),
    "hole, unrefined": (EXAMPLES / "hole.toml", [("refine = 1", "refine = 0")]),
    "crack": (EXAMPLES / "crack.toml", []),
    "board, degree 1": (EXAMPLES / "board.toml", [FIRST_ORDER]),
    "NAFEMS T4": (DATA / "published/nafems_t4.toml", []),
    "NAFEMS T4, degree 1": (DATA / "published/nafems_t4.toml", [FIRST_ORDER]),
}
"""Each case, with the replacements that make its meshes coarse enough to have an error."""


def own_cases(folder: Path) -> Iterator[tuple[str, Path]]:
    for mesh in EXAMPLES.glob("*.msh"):
        shutil.copy(mesh, folder)
    for number, (name, (source, replacements)) in enumerate(VARIANTS.items()):
        text = source.read_text("utf-8")
        for old, new in replacements:
            text = text.replace(old, new)
        lines = [line for line in text.splitlines() if not line.startswith(("limit", "allowed"))]
        (case := folder / f"{number}.toml").write_text("\n".join(lines), "utf-8")
        yield name, case


def compared(name: str, case: Path, result: Path) -> Iterator[list[str]]:
    """Yield a row for each quantity that has an error."""
    with redirect_stdout(io.StringIO()):
        command(["run", str(case), "-o", str(result), "--tolerance", "0.01", "--force"])
        command(["verify", str(result), "--mesh", "--samples", "1"])
    supplement = read_study(result).supplement
    assert supplement.review is not None
    for error in supplement.mesh_errors:
        estimate = supplement.review.estimates.get(error.quantity or "")
        if estimate and error.nominal and error.error:
            change = error.nominal[1] - error.nominal[0]
            figures = f"{estimate.change:.2g}", f"{change:.2g}", f"{estimate.change / change:.2f}"
            yield [name, str(error.quantity), *figures, estimate.region, f"{error.patch_share:.0%}"]


def main(folder: Path, given: list[Path]) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    print("| Case | Quantity | Estimate | `verify --mesh` | Ratio | Region named | The patches' share |")
    print("|---" * 7 + "|")
    for name, case in [(path.stem, path) for path in given] or own_cases(folder):
        for row in compared(name, case, folder / "result.h5"):
            print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]), [Path(word) for word in sys.argv[2:]])
