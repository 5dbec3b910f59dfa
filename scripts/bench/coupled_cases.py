"""Case files whose patches depend strongly on each other, or on a random domain."""

from itertools import product

_RIVETS = range(20, 140, 20)
"""The x of each hole of the row, in mm."""


def _law(name: str, law: str, **parameters: float) -> str:
    listed = ", ".join(f"{key} = {value}" for key, value in parameters.items())
    return f'{name} = {{ law = "{law}", {listed} }}'


def _quadrilaterals(corner: list[float], cells: list[int]) -> str:
    return f'mesh = {{ box = {[[0, 0], corner]}, cells = {cells}, shape = "quadrilateral" }}'


def _patch(name: str, lower: list[float], upper: list[float], *keys: str, refine: int = 0) -> list[str]:
    box = [[round(coordinate, 9) for coordinate in corner] for corner in (lower, upper)]
    finer = f", refine = {refine}" if refine else ""
    return ["[[patch]]", f'name = "{name}"', f"mesh = {{ box = {box}{finer} }}", *keys]


def _quantity(name: str, *keys: str) -> list[str]:
    return ["[[quantity]]", f'name = "{name}"', *keys]


def cookies(cells: int = 40) -> str:
    """Eight discs around a heated square, each with 1% to 80% of the conductivity. 20 divides `cells`."""
    centres = [(x, y) for y, x in product((0.2, 0.5, 0.8), repeat=2) if (x, y) != (0.5, 0.5)]
    lines = ["degree = 2", "[variables]"]
    lines += [_law(f"y{n}", "uniform", lower=-0.99, upper=-0.2) for n in range(1, len(centres) + 1)]
    lines += ["[domain]", _quadrilaterals([1, 1], [cells, cells]), "diffusion = 1"]
    lines += ['define = { heated = "abs(x - 0.5) < 0.1 and abs(y - 0.5) < 0.1" }', 'source = "100 * heated"']
    lines += ['boundary = [{ on = "all", value = 0 }]']
    for n, (x, y) in enumerate(centres, 1):
        diffusion = f'diffusion = "1 + y{n} * (hypot(x - {x}, y - {y}) < 0.13)"'
        lines += _patch(f"cookie{n}", [x - 0.15, y - 0.15], [x + 0.15, y + 0.15], diffusion, refine=1)
    return "\n".join([*lines, *_quantity("Psi", 'integral = "heated * u"'), ""])


def joints(count: int = 13) -> str:
    """A heated bar with joints in series, each with its own conductivity, resistance and source."""
    lines = ["[variables]", _law("q", "normal", mean=1000, std=100)]
    for n in range(count):
        lines.append(_law(f"k{n}", "lognormal", mean=10, std=2))
        lines.append(_law(f"R{n}", "uniform", lower=1e-4, upper=1e-3))
        lines.append(_law(f"s{n}", "normal", mean=1e4, std=2e3))
    lines += ["[domain]", _quadrilaterals([4 * count / 100, 0.01], [4 * count, 1]), "diffusion = 10"]
    lines += ['boundary = [{ on = "xmin", flux = "q" }, { on = "xmax", value = 293 }]']
    for n in range(count):
        middle = (2 + 4 * n) / 100
        diffusion = f'diffusion = "where(x < {middle}, k{n}, 0.01 / (R{n} + 0.001))"'
        source = f'source = "s{n} * (x > {middle})"'
        lines += _patch(f"j{n}", [middle - 0.01, 0], [middle + 0.01, 0.01], diffusion, source)
    return "\n".join([*lines, *_quantity("hot", "point = [0, 0.005]", "limit = [400, 415]"), ""])


def module() -> str:
    """A power module: two silicon dies, with voids in their solder, on a cooled stack of layers."""
    dies = {1: 0.007, 2: 0.017}
    lines = ["[variables]"]
    lines += [_law(f"P{n}", "normal", mean=2e6, std=1.5e5) for n in dies]
    lines += [_law(f"v{n}", "beta", alpha=2, beta=8) for n in dies]
    lines += [_law("h", "lognormal", mean=2e4, std=3e3), _law("Tc", "uniform", lower=323, upper=343)]
    lines += ["[domain]", _quadrilaterals([0.024, 0.0024], [24, 12])]
    lines += ['diffusion = "where(y < 0.0012, 390, where(y < 0.0016, 170, where(y < 0.002, 390, 0.5)))"']
    lines += ['boundary = [{ on = "ymin", transfer = "h", ambient = "Tc" }]']
    for n, x in dies.items():
        solder, silicon = f"50 * (1 - v{n} * (d < 0.001))", "148 * (u / 300)^-1.3"
        stack = f"where(y < 0.0022, {solder}, {silicon})"
        lines += _patch(f"die{n}", [x - 0.003, 0.0016], [x + 0.003, 0.0024])
        lines += [f'define = {{ d = "abs(x - {x})" }}']
        lines += [f'diffusion = "where(y < 0.002, 390, where(d > 0.002, 0.5, {stack}))"']
        lines += [f'source = "(d < 0.002) * (y > 0.0022) * P{n} / 0.0002"']
    arrhenius = "exp(0.9 / 8.617e-5 * (1 / 398 - 1 / u))"
    lines += _quantity("Tj", 'maximum = "u"', "limit = [423, 448]")
    lines += _quantity("T1", "point = [0.007, 0.0024]")
    lines += _quantity("cooling", 'flux = "ymin"')
    lines += _quantity("hot area", 'integral = "u > 410"', 'region = "die1"', "limit = 1e-7")
    lines += _quantity("ageing", f'average = "{arrhenius}"', 'region = "die1"', "limit = [3, 10]")
    return "\n".join([*lines, ""])


def wall() -> str:
    """A brick wall with a layer of insulation, between two uncertain airs. One variable is not used."""
    inside = '{ on = "xmin", transfer = "hi", ambient = "Tin" }'
    outside = '{ on = "xmax", transfer = "ho", ambient = "Tout + sun / ho" }'
    lines = [
        "[variables]",
        _law("Tin", "normal", mean=293.15, std=1),
        _law("Tout", "normal", mean=263.15, std=7),
        _law("hi", "lognormal", mean=7.7, std=1.5),
        _law("ho", "lognormal", mean=25, std=8),
        _law("kb", "normal", mean=0.8, std=0.08),
        _law("ki", "lognormal", mean=0.05, std=0.015),
        _law("sun", "gamma", shape=2, scale=30),
        _law("dew", "normal", mean=285, std=1),
    ]
    lines += ["[domain]", _quadrilaterals([0.3, 0.02], [15, 1]), 'diffusion = "kb"']
    lines += [f"boundary = [{inside}, {outside}]"]
    lines += _patch("insulation", [0.08, 0], [0.22, 0.02], 'diffusion = "where(0.1 < x < 0.2, ki, kb)"')
    lines += _quantity("surface", "point = [0, 0.01]", "lower_limit = 288")
    lines += _quantity("loss", 'flux = "xmin"', "limit = 0.5")
    return "\n".join([*lines, ""])


def rivets_geometry() -> str:
    """Gmsh's script for a sheet with a row of holes, each in a square of its own."""
    lines = ['SetFactory("OpenCASCADE");', "Rectangle(1) = {0, 0, 0, 140, 50};"]
    for n, x in enumerate(_RIVETS):
        lines.append(f"Rectangle({10 + n}) = {{{x - 10}, 15, 0, 20, 20}};")
        lines.append(f"Disk({30 + n}) = {{{x}, 25, 0, 2.5}};")
    lines.append("BooleanFragments{ Surface{:}; Delete; }{}")
    for x in _RIVETS:
        hole = f"Surface In BoundingBox{{{x - 3}, 22, -1, {x + 3}, 28, 1}}"
        lines.append(f"Recursive Delete{{ Surface{{{hole}}}; }}")
    lines += ['Physical Surface("sheet") = Surface{:};', "Mesh.ElementOrder = 2;"]
    return "\n".join([*lines, "Mesh.MeshSizeMax = 5;", "Mesh.MeshSizeFromCurvature = 24;", ""])


def rivets(mesh: str) -> str:
    """That sheet in tension, with each hole's radius and place uncertain. `mesh` names its file."""
    lines = ['physics = "elasticity"', 'section = "plane stress"', "degree = 2", "[variables]"]
    lines += [_law("S", "gumbel", mean=80, std=8), _law("E", "normal", mean=72e3, std=2e3)]
    for n in range(len(_RIVETS)):
        lines += [_law(f"r{n}", "normal", mean=2.5, std=0.08), _law(f"e{n}", "normal", mean=0, std=0.4)]
    lines += ["[domain]", f'mesh = {{ file = "{mesh}" }}', 'young = "E"', "poisson = 0.33"]
    supports = ", ".join(f'{{ on = "{axis}min", component = "{axis}", value = 0 }}' for axis in "xy")
    lines += [f'boundary = [{supports}, {{ on = "ymax", traction = [0, "S"] }}]']
    for n, x in enumerate(_RIVETS):
        lines += _patch(f"h{n}", [x - 10, 15], [x + 10, 35])
        lines += [f'define = {{ a = "x - {x}", b = "y - 25", r = "hypot(a, b)", w = "max(0, 9.5 - r) / 7" }}']
        lines += [f'displacement = ["w * (e{n} + (r{n} - 2.5) * a / r)", "w * (r{n} - 2.5) * b / r"]']
    lines += _quantity("peak", 'maximum = "von_mises"', "limit = 400")
    lines += _quantity("uy", "point = [140, 50]", 'of = "u[1]"')
    return "\n".join([*lines, ""])
