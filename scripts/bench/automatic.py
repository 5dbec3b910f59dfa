"""The plastic rail with no patch drawn, beside drawn patches and against the true law solved everywhere.

Only a drawn patch can move its mesh, so the holes have fixed radii on both sides.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path

from bench import rail
from bench.catalogue import Problem, meshed, selected
from bench.processes import Facts, measured
from bench.versions import Prepared, cells, measure, this_tree

_SIZES = {"full": rail.SIZE, "coarse": 16.0}
"""The longest edges. A whole monolithic study of the coarse rail takes minutes."""
_TOLERANCE, _REFERENCE = 1e-3, 2e-4
"""Of the runs that are compared, and of that study."""
_SOLVED, _COMPARED = 8, 1024
"""The points at which the full rail is solved monolithically, and at which two surrogates are compared."""


def case(patches: str, mesh: str) -> str:
    """Return the case file whose `patches` are "auto" or "drawn". Each hole's steel has its own strength."""
    holes = range(len(rail.CENTRES))
    lines = ['physics = "elasticity"', "degree = 2", "[variables]"]
    laws = rail.variables("plastic")
    lines += [f"{name} = {law}" for name, law in laws.items() if not name.startswith("radius")]
    lines += ["[solver]", f'patches = "{patches}"']
    lines += ["[domain]", f'mesh = {{ file = "{mesh}" }}', 'young = "E"', f"poisson = {rail.POISSON}"]
    lines += ['boundary = [{ on = "xmin", value = [0, 0, 0] }, { on = "xmax", traction = ["load", 0, 0] }]']
    if patches == "auto":
        strength = f"strength{holes[-1]}"
        for n in reversed(holes[:-1]):
            strength = f"where(x < {(rail.CENTRES[n] + rail.CENTRES[n + 1]) / 2}, strength{n}, {strength})"
        lines += [f'yield_stress = "{strength}"', f"hardening = {rail.HARDENING}"]
    else:
        for n in holes:
            lines += ["[[patch]]", f'name = "hole{n}"', f'mesh = {{ around = "rim{n}", margin = 9 }}']
            lines += [f'yield_stress = "strength{n}"', f"hardening = {rail.HARDENING}"]
    lines += ["[[quantity]]", 'name = "stretch"', f"point = [{rail.LENGTH}, 0, 0]", 'of = "u[0]"']
    lines += ["[[quantity]]", 'name = "peak stress"', 'maximum = "von_mises"']
    return "\n".join(lines) + "\n"


def _written(patches: str, size: float, folder: Path) -> Path:
    path = folder / f"rail-{patches}-{size:g}.toml"
    path.write_text(case(patches, meshed(folder, "rail", rail.geometry(size)).name), encoding="utf-8")
    return path


def _problem(name: str, patches: str, size: float, tolerance: float = _TOLERANCE) -> Problem:
    write = partial(_written, patches, size)
    return Problem(name, write, tolerance, samples=0, coarse=partial(_written, patches, rail.COARSE_SIZE))


def _add_errors(runs: Iterable[Facts], reference: Path | str, samples: int) -> None:
    """Give each run that left a result its true errors. The other arguments are those of `true_law`."""
    if finished := [run for run in runs if "file" in run]:
        found = measured("true_law", reference, samples, *(run["result"] for run in finished))
        for run, errors in zip(finished, found, strict=True):
            run |= errors


def automatic(folder: Path, cases: Sequence[str] = ("*",), limit: float | None = None) -> Facts:
    """The plastic rail with automatic patches, beside drawn ones. Its cases are "full" and "coarse"."""
    tree = this_tree(folder)

    def run(problem: Problem, method: str | None = None) -> Facts:
        facts = measure(tree, Prepared.within(folder, problem), limit, method)
        printed = Path(facts["result"]).with_name("printed.txt").read_text("utf-8")
        if placed := re.search(r"placed (\d+) patch\w* on ([\d.]+%)", printed):
            facts["placed"] = f"{placed[1]}, on {placed[2]} of the cells"
        return facts

    facts: Facts = {}
    for chosen in selected([_problem(name, "auto", size) for name, size in _SIZES.items()], cases):
        name = chosen.name
        size = _SIZES[name]
        runs = {
            f"{name}, {patches}": run(_problem(f"{name}-{patches}", patches, size))
            for patches in ("auto", "drawn")
        }
        facts |= runs
        if name == "full":
            _add_errors(runs.values(), chosen.write(folder), _SOLVED)
            continue
        whole = facts[f"{name}, monolithic"] = run(_problem(name, "auto", size, _REFERENCE), "monolithic")
        if whole["outcome"] == "converged":
            _add_errors(runs.values(), whole["result"], _COMPARED)
    return facts


def table(facts: Facts) -> Iterator[list[str]]:
    quantities = ["stretch", "peak stress"]
    headings = [f"{name}: mean, deviation, error" for name in quantities]
    yield ["Rail and patches", "Placed", "CPU seconds", "Peak MB", "True error", *headings]
    for name, run in facts.items():
        row = [name, run.get("placed", "-"), *cells(run)]
        for quantity in quantities:
            figures = [f"{moment:.6g}" for moment in run.get("moments", {}).get(quantity, [])]
            if "quantity errors" in run:
                figures.append(f"{run['quantity errors'][quantity]:.1e}")
            row.append(", ".join(figures) or "-")
        yield row
