"""A steel rail with four bolt holes, clamped at one end and pulled at the other. Units are mm and MPa."""

LENGTH, WIDTH, THICKNESS = 480, 80, 12
RADIUS, CENTRES = 7, (60, 180, 300, 420)
YOUNG, POISSON, STRENGTH, HARDENING, LOAD = 210e3, 0.3, 300, 5e3, 100
"""The means of those that are uncertain."""
SIZE, FINE_SIZE, COARSE_SIZE = 6.0, 2.54, 24.0
"""The longest edges for 117,819 unknowns, for about ten times as many, and for compiling the forms."""
_STILL = 15
"""A change of a hole's radius moves no node that is farther from its axis."""


def geometry(size: float) -> str:
    """Return Gmsh's script for second-order tetrahedra. The cells around the holes shrink with `size`."""
    lines = ['SetFactory("OpenCASCADE");']
    for n, centre in enumerate(CENTRES, 1):
        lines.append(f"Cylinder({n}) = {{{centre}, {WIDTH / 2}, 0, 0, 0, {THICKNESS}, {RADIUS}}};")
    lines += [
        f"Box(5) = {{0, 0, 0, {LENGTH}, {WIDTH}, {THICKNESS}}};",
        "BooleanDifference{ Volume{5}; Delete; }{ Volume{1:4}; Delete; }",
        'Physical Volume("steel") = Volume{:};',
    ]
    reach = RADIUS + 1
    for n, centre in enumerate(CENTRES):
        box = centre - reach, WIDTH / 2 - reach, -1, centre + reach, WIDTH / 2 + reach, THICKNESS + 1
        lines.append(f'Physical Surface("rim{n}") = Surface In BoundingBox{{{", ".join(map(str, box))}}};')
    lines += [f"Mesh.MeshSizeMax = {size};", f"Mesh.MeshSizeFromCurvature = {16 * SIZE / size};"]
    return "\n".join([*lines, "Mesh.ElementOrder = 2;", ""])


def variables(kind: str) -> dict[str, object]:
    """Return each variable's entry in the case file of this `kind`."""
    holes = range(len(CENTRES))
    if kind == "nominal":
        return {"E": YOUNG, "load": LOAD} | {f"radius{n}": RADIUS for n in holes}
    laws: dict[str, object] = {
        "E": f'{{ law = "lognormal", mean = {YOUNG}, std = 6e3 }}',
        "load": f'{{ law = "gumbel", mean = {LOAD}, std = 8 }}',
    }
    laws |= {
        f"radius{n}": f'{{ law = "uniform", lower = {RADIUS - 0.5}, upper = {RADIUS + 0.5} }}' for n in holes
    }
    if kind == "plastic":
        laws |= {f"strength{n}": f'{{ law = "lognormal", mean = {STRENGTH}, std = 15 }}' for n in holes}
    return laws


def case(kind: str, mesh: str) -> str:
    """Return the case file of the `kind` nominal, elastic or plastic, for the mesh file of that name."""
    lines = ['physics = "elasticity"', "degree = 2", "[variables]"]
    lines += [f"{name} = {law}" for name, law in variables(kind).items()]
    lines += ["[domain]", f'mesh = {{ file = "{mesh}" }}', 'young = "E"', f"poisson = {POISSON}"]
    lines += ['boundary = [{ on = "xmin", value = [0, 0, 0] }, { on = "xmax", traction = ["load", 0, 0] }]']
    for n, centre in enumerate(CENTRES):
        along, across = f"x - {centre}", f"y - {WIDTH // 2}"
        strain = f"(radius{n} - {RADIUS}) * max(0, {_STILL} - r) / {_STILL - RADIUS} / r"
        lines += [
            "[[patch]]",
            f'name = "hole{n}"',
            f'mesh = {{ around = "rim{n}", margin = 9 }}',
            f'define = {{ r = "hypot({along}, {across})", outward = "{strain}" }}',
            f'displacement = ["outward * ({along})", "outward * ({across})", "0"]',
        ]
        if kind == "plastic":
            lines += [f'yield_stress = "strength{n}"', f"hardening = {HARDENING}"]
    lines += ["[[quantity]]", 'name = "stretch"', f"point = [{LENGTH}, 0, 0]", 'of = "u[0]"']
    lines += ["[[quantity]]", 'name = "peak stress"', 'maximum = "von_mises"']
    lines += [f"region = {[f'hole{n}' for n in range(len(CENTRES))]}"]
    if kind == "elastic":
        lines += ["limit = 500"]
    return "\n".join(lines) + "\n"
