"""The stresses that elasticity derives from a strain, against the equations that define them."""

import numpy as np
import pytest

from glpatch.case.expressions import JACOBIAN, RADIUS
from glpatch.case.reading import parse_case

SECTIONS = ["plane stress", "plane strain", "axisymmetric", None]
SAMPLES = 500


def derived(section, material, gradient, hoop):
    """Return what evaluates an expression in a plastic patch, for gradients (3, 3, samples)."""
    lower, upper = ([0, 0], [1, 1]) if section else ([0, 0, 0], [1, 1, 1])
    case = parse_case(
        f"""physics = "elasticity"
{f'section = "{section}"' if section else ""}
{"".join(f'variables.{name} = {{ law = "normal", mean = 0, std = 1 }}\n' for name in material)}
[domain]
mesh = {{ box = [{lower}, {upper}], cells = {upper} }}
young = "E"
poisson = "nu"
thermal_strain = "heat"
[[patch]]
name = "p"
mesh = {{ box = [{lower}, {upper}] }}
yield_stress = "Y"
hardening = "H"
""",
        load_grid=None,
    )
    names = {name: gradient[i, j] for i, row in enumerate(JACOBIAN) for j, name in enumerate(row)}
    names |= material | {RADIUS: 2.0, "u[0]": 2 * hoop}
    return lambda text: case.patches[0].parser.parse(text).evaluate(names) * np.ones(SAMPLES)


@pytest.mark.parametrize("section", SECTIONS)
def test_the_state_obeys_hooke_the_flow_rule_and_the_yield_condition(section):
    random = np.random.default_rng(3)
    young = 10 ** random.uniform(-3, 12, SAMPLES)
    poisson, strength = random.uniform(-0.5, 0.499, SAMPLES), 1e-3 * young
    hardening = young * 10 ** random.uniform(-4, 1, SAMPLES) * (random.random(SAMPLES) < 0.7)
    size = 10 ** random.uniform(-5, 0, SAMPLES)
    heat, hoop = size * random.normal(size=(2, SAMPLES))
    gradient = size * random.normal(size=(3, 3, SAMPLES))
    gradient[..., 0] = heat[0] = hoop[0] = 0
    read = derived(
        section, {"E": young, "nu": poisson, "Y": strength, "H": hardening, "heat": heat}, gradient, hoop
    )
    stress, strain = (
        np.array([[read(f"{name}[{i}][{j}]") for j in range(3)] for i in range(3)])
        for name in ("stress", "strain")
    )
    plastic, identity = read("plastic_strain"), np.eye(3)[..., None]
    deviator = stress - np.trace(stress) / 3 * identity
    mises = np.sqrt(1.5 * (deviator**2).sum(axis=(0, 1)))
    elastic = ((1 + poisson) * stress - poisson * np.trace(stress) * identity) / young
    flow = 1.5 * plastic * deviator / np.maximum(mises, strength)

    axes = 2 if section else 3
    np.testing.assert_allclose(strain[:axes, :axes], (gradient + gradient.swapaxes(0, 1))[:axes, :axes] / 2)
    across = {"plane stress": stress[2, 2], "plane strain": strain[2, 2], "axisymmetric": strain[2, 2] - hoop}
    assert not np.any(across.get(section, 0))
    np.testing.assert_allclose((elastic + flow + heat * identity - strain) / size, 0, atol=1e-9)
    yields = plastic > 0
    assert 50 < yields.sum() < SAMPLES - 50 and plastic.min() == 0
    np.testing.assert_allclose(mises[yields], (strength + hardening * plastic)[yields], rtol=1e-9)
    assert (mises[~yields] <= strength[~yields]).all()
    np.testing.assert_allclose(read("von_mises"), mises, rtol=1e-8)
    largest = np.linalg.eigvalsh(stress.transpose(2, 0, 1))[:, -1]
    np.testing.assert_allclose(read("max_principal") / strength, largest / strength, rtol=1e-7, atol=1e-7)
