"""The benchmark's case files."""

from itertools import product
from pathlib import Path

CONTRAST = Path(__file__).parents[2] / "tests/data/contrast.toml"
EXAMPLE = Path(__file__).parents[2] / "glpatch/examples/strip.toml"


def lattice(counts: tuple[int, ...], coarse: int = 20, fine: int = 20, source: float = 1) -> str:
    """Repeat the strip's cell, a box of side 2 with a patch of side 1 in it, `counts` times on each axis.

    `coarse` and `fine` are the cells along a side of that box and of its patch.
    """
    centres = [[2 * i + 1 for i in index] for index in product(*map(range, counts))]
    shape = ', shape = "hexahedron"' * (len(counts) == 3)
    lines = ["[variables]"]
    for n in range(1, len(centres) + 1):
        lines += [f'{name}{n} = {{ law = "uniform", lower = 0, upper = 1 }}' for name in "kr"]
    box, cells = [[0] * len(counts), [2 * n for n in counts]], [coarse * n for n in counts]
    lines += ["[domain]", f"mesh = {{ box = {box}, cells = {cells}{shape} }}", "diffusion = 1"]
    lines += [f"source = {source}", 'boundary = [{ on = "all", value = 0 }]']
    for n, centre in enumerate(centres, 1):
        box = [[c + side for c in centre] for side in (-0.5, 0.5)]  # type: ignore[misc]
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


def block() -> str:
    """Eight patches in a cube of 48 × 48 × 48 hexahedra, with 16 × 16 × 16 in each."""
    return lattice((2, 2, 2), coarse=24, fine=16)


def big_patch() -> str:
    """One patch of 35,937 nodes in a cube of as many."""
    return lattice((1, 1, 1), coarse=32, fine=32)
