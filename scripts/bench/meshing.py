"""Mesh a Gmsh script, beside it. Usage: python -m bench.meshing SCRIPT.geo"""

import sys
from pathlib import Path

import gmsh


def main(script: Path) -> None:
    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Verbosity", 1)
    gmsh.open(str(script))
    gmsh.model.mesh.generate(gmsh.model.getDimension())
    unfinished = script.with_suffix(".unfinished.msh")
    gmsh.write(str(unfinished))
    gmsh.finalize()
    unfinished.replace(script.with_suffix(".msh"))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
