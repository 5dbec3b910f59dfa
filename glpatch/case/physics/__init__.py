"""The equations that a case file can state. A new one is a file here, and a line in `PHYSICS`."""

from glpatch.case.physics.contract import Physics
from glpatch.case.physics.diffusion import Diffusion
from glpatch.case.physics.elasticity import Elasticity

PHYSICS: dict[str, type[Physics]] = {
    "diffusion": Diffusion,
    "elasticity": Elasticity,
}
