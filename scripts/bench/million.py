"""A million global unknowns in 3D with four patches. As a program, it is `glpatch` with each rank's peak."""

import atexit
import os
import re
import resource
from collections.abc import Iterator
from itertools import product
from pathlib import Path

from bench.processes import Facts, timed

_CELLS = 102
"""Along a side of the cube, which leaves just over a million free unknowns."""


def case(cells: int = _CELLS) -> str:
    """Four inclusions as in the strip, each in a patch of 10 × 10 × 10 coarse cells that is refined once."""
    side, lines = cells / 10, ["[variables]"]
    lines += [f'{name}{n} = {{ law = "uniform", lower = 0, upper = 1 }}' for n in range(4) for name in "kr"]
    lines += [
        "[domain]",
        f'mesh = {{ box = {[[0] * 3, [side] * 3]}, cells = {[cells] * 3}, shape = "hexahedron" }}',
        "diffusion = 1",
        f"source = {10 / side**2}",
        'boundary = [{ on = "all", value = 0 }]',
    ]
    places = [round(share * cells) / 10 for share in (0.3, 0.7)]
    for n, centre in enumerate(product(places, places, places[:1])):
        box = [[round(c + offset, 6) for c in centre] for offset in (-0.5, 0.5)]
        inside = " and ".join(f"abs({axis} - {c}) < 0.25" for axis, c in zip("xyz", centre, strict=True))
        lines += [
            "[[patch]]",
            f'name = "p{n}"',
            f"mesh = {{ box = {box}, refine = 1 }}",
            f'define = {{ chi = "{inside}" }}',
            f'diffusion = "1 + k{n} * chi"',
            f'reaction = "r{n} * chi * u**3"',
        ]
    return "\n".join(lines) + "\n"


def million(folder: Path) -> Facts:
    """A million global unknowns in 3D with 4 patches, on two ranks, at 1e-4."""
    (path := folder / "million.toml").write_text(case(), encoding="utf-8")
    run = timed("-m", "bench.million", "run", path, "-o", path.with_suffix(".h5"), ranks=2)
    print(run.printed, flush=True)
    peaks = sorted(re.findall(r"^rank (\d+) peaked at (\d+) MB", run.printed, re.MULTILINE))
    return {
        "unknowns": re.findall(r"([\d,]+) global unknowns", run.printed)[0],
        "seconds": run.seconds,
        "megabytes": [int(peak) for _, peak in peaks],
        "checked": float(re.findall(r"the checked error is (\S+) in", run.printed)[0]),
    }


def table(facts: Facts) -> Iterator[list[str]]:
    yield ["Global unknowns", "Seconds", "Peak MB, by rank", "In all", "Checked error"]
    peaks = facts["megabytes"]
    by_rank, checked = ", ".join(f"{peak:,}" for peak in peaks), f"{facts['checked']:.1e}"
    yield [facts["unknowns"], f"{facts['seconds']:.0f}", by_rank, f"{sum(peaks):,}", checked]


def _print_peak() -> None:
    usage = resource.getrusage(resource.RUSAGE_SELF)
    rank, seconds = os.environ.get("PMI_RANK", 0), usage.ru_utime + usage.ru_stime
    print(f"rank {rank} peaked at {usage.ru_maxrss // 1024} MB, in {seconds:.0f} CPU seconds", flush=True)


if __name__ == "__main__":
    from glpatch.__main__ import start

    atexit.register(_print_peak)
    start()
