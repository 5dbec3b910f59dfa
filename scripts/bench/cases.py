"""The benchmark's case files."""

from itertools import product
from pathlib import Path

CONTRAST = Path(__file__).parents[2] / "tests/data/contrast.toml"
EXAMPLE = Path(__file__).parents[2] / "tests/data/strip.toml"
PROJECTED_RANKS = [1, 2, 16, 128, 1024]


def _plain(length: float) -> float:
    """Drop the rounding error of a decimal."""
    return round(length, 9)


def lattice(
    counts: tuple[int, ...], coarse: int = 20, fine: int = 20, source: float = 1, pitch: float = 2
) -> str:
    """Repeat the strip's cell, a box of side `pitch` around a patch of side 1, `counts` times on each axis.

    `coarse` and `fine` are the cells along a side of that box and of its patch.
    """
    centres = [[_plain(pitch * (i + 0.5)) for i in index] for index in product(*map(range, counts))]
    shape = ', shape = "hexahedron"' * (len(counts) == 3)
    lines = ["[variables]"]
    for n in range(1, len(centres) + 1):
        lines += [f'{name}{n} = {{ law = "uniform", lower = 0, upper = 1 }}' for name in "kr"]
    box, cells = [[0.0] * len(counts), [_plain(pitch * n) for n in counts]], [coarse * n for n in counts]
    lines += ["[domain]", f"mesh = {{ box = {box}, cells = {cells}{shape} }}", "diffusion = 1"]
    lines += [f"source = {source}", 'boundary = [{ on = "all", value = 0 }]']
    for n, centre in enumerate(centres, 1):
        box = [[_plain(c + side) for c in centre] for side in (-0.5, 0.5)]
        inside = " and ".join(f"abs({axis} - {c}) < 0.25" for axis, c in zip("xyz", centre, strict=False))
        lines += [
            "[[patch]]",
            f'name = "p{n}"',
            f"mesh = {{ box = {box}, cells = {[fine] * len(counts)}{shape} }}",
            f'define = {{ chi = "{inside}" }}',
            f'diffusion = "1 + k{n} * chi"',
            f'reaction = "r{n} * chi * u**3"',
        ]
    return "\n".join(lines) + "\n"


def strip(patches: int, fine: int = 20) -> str:
    return lattice((1, patches), fine=fine)


def array(side: int) -> str:
    """The source shrinks as the square grows, which keeps u, and so the nonlinearity, near the strip's."""
    return lattice((side, side), source=2 / side**2)


def block(coarse: int = 24, fine: int = 16) -> str:
    """Eight patches in a cube, by default of 48 × 48 × 48 hexahedra with 16 × 16 × 16 in each patch."""
    return lattice((2, 2, 2), coarse, fine)


def big_patch(cells: int = 32) -> str:
    """One patch, by default of 35,937 nodes, in a cube of as many."""
    return lattice((1, 1, 1), coarse=cells, fine=cells)


def slab(cells: int) -> str:
    """Four patches of 9,261 nodes in 4 × cells³ hexahedra, of which each covers 1,000. `cells` is even."""
    return lattice((2, 2, 1), coarse=cells, fine=20, source=400 / cells**2, pitch=cells / 10)


SMALL_SOLID = big_patch(8)
"""It has the forms of all the 3D cases, to compile them off the clock."""
