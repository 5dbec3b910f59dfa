"""Imported decks against CalculiX. `python -m bench.decks DECK.inp ...` compares any decks."""

import gzip
import io
import re
import subprocess
import sys
import tempfile
import tomllib
from collections.abc import Iterator
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np

EXAMPLES = Path("/usr/share/doc/calculix-ccx-test/examples/test")
"""Where Debian's calculix-ccx-test has its decks."""
_SET = "COMPARED"
_REQUEST = re.compile(r"^\*(?:NODE|EL|FACE|SECTION) ?(?:PRINT|FILE|OUTPUT).*\n(?:(?!\*).*\n)*", re.I | re.M)


def calculix(deck: Path, is_heat: bool) -> list[dict[int, list[float]]]:
    """Run CalculiX beside a deck. Return each node's displacement or temperature, for each step."""
    text = _REQUEST.sub("", deck.read_text("latin-1") + "\n")
    request = f"*NODE PRINT, NSET={_SET}, FREQUENCY=100000\n{'NT' if is_heat else 'U'}\n"
    text = re.sub(r"^(?=\*END ?STEP)", request, text, flags=re.I | re.M)
    numbers = "".join(f"{number}\n" for number in _nodes(deck))
    text = re.sub(r"^(?=\*STEP)", f"*NSET, NSET={_SET}\n{numbers}", text, count=1, flags=re.I | re.M)
    job = deck.with_name("calculix.inp")
    job.write_text(text, "latin-1")
    ended = subprocess.run(["ccx", job.stem], cwd=job.parent, capture_output=True, text=True, timeout=600)
    if ended.returncode or "*ERROR" in ended.stdout:
        raise RuntimeError(f"CalculiX failed: {ended.stdout[-300:]}")
    blocks = re.findall(f"for set {_SET} .*\n\n((?:.+\n)+)", job.with_suffix(".dat").read_text())
    rows = [[line.split() for line in block.splitlines()] for block in blocks]
    return [{int(number): list(map(float, values)) for number, *values in block} for block in rows]


def _nodes(deck: Path) -> dict[int, np.ndarray]:
    from glpatch.deck.mesh import DeckMesh

    mesh = DeckMesh(deck)
    return {
        number: point
        for number, point in zip(mesh.node_ids.tolist(), mesh.grid.points, strict=True)
        if number
    }


def differences(deck: Path, result: Path, case: Path) -> list[float]:
    """Return, for each load case, the largest difference from CalculiX at a node over its largest value."""
    import glpatch

    tables = tomllib.loads(case.read_text("utf-8"))
    steps = calculix(deck, tables["physics"] == "diffusion")
    nodes = _nodes(deck)
    points = np.array(list(nodes.values()))
    found = []
    for table in tables.get("load_case", [{"step": 1}]):
        chosen = {"case": table["name"]} if "name" in table else {}
        ours = np.reshape(glpatch.load(result).mean(points, **chosen), (len(points), -1))
        theirs = np.array([steps[table["step"] - 1][number][: ours.shape[1]] for number in nodes])
        size = np.linalg.norm(theirs, axis=1).max() or 1
        found.append(float(np.linalg.norm(ours - theirs, axis=1).max() / size))
    return found


def compared(source: Path) -> dict[str, Any]:
    """Import a deck and run it. Return its elements and its difference, or else why it was refused."""
    from glpatch.cli import main

    with tempfile.TemporaryDirectory() as name:
        deck, case, result = (Path(name) / f"deck{suffix}" for suffix in (".inp", ".toml", ".h5"))
        data = source.read_bytes()
        deck.write_bytes(gzip.decompress(data) if source.suffix == ".gz" else data)
        for words in (["import", deck, "-o", case], ["run", case, "-o", result]):
            with redirect_stdout(io.StringIO()), redirect_stderr(errors := io.StringIO()):
                status = main(list(map(str, words)))
            if status:
                return {
                    "refused" if words[0] == "import" else "failed": errors.getvalue()
                    .replace(name, "")
                    .strip()
                }
        types = re.findall(r"^\*ELEMENT.*TYPE *= *(\w+)", deck.read_text("latin-1").upper(), re.M)
        facts: dict[str, Any] = {"elements": ", ".join(sorted(set(types)))}
        try:
            return facts | {"difference": max(differences(deck, result, case))}
        except RuntimeError as error:
            return facts | {"failed": str(error)}


def decks(_: Path) -> dict[str, Any]:
    """Every deck of Debian's calculix-ccx-test, imported, against CalculiX."""
    return {path.name.split(".")[0]: compared(path) for path in sorted(EXAMPLES.glob("*.inp*"))}


def table(facts: dict[str, Any]) -> Iterator[list[str]]:
    yield ["Deck", "Elements", "Difference"]
    for name, deck in facts.items():
        if "difference" in deck:
            yield [name, deck["elements"], f"{deck['difference']:.1e}"]
    for outcome in ("refused", "failed"):
        yield [outcome, "", f"{sum(outcome in deck for deck in facts.values())} decks"]


if __name__ == "__main__":
    for argument in sys.argv[1:]:
        print(Path(argument).name, compared(Path(argument)), flush=True)
