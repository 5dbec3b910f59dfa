"""The formats of mesh files. Each is one module with a function `read(path) -> Contents`, and a line here."""

from importlib import import_module
from pathlib import Path

from glpatch.common.errors import InputError
from glpatch.mesh.contents import Contents

FORMATS = {
    "gmsh": ("Gmsh", ".msh", ".msh2", ".msh4"),
    "xdmf": ("XDMF", ".xdmf", ".xmf"),
    "abaqus": ("Abaqus", ".inp"),
    "med": ("Salome MED", ".med"),
    "exodus": ("Exodus", ".e", ".exo", ".ex2", ".g", ".gen"),
    "nastran": ("Nastran", ".bdf", ".nas", ".fem"),
    "vtu": ("VTU", ".vtu"),
}
"""For each module, the format's name and its suffixes."""

_BY_GMSH = "Convert it with `gmsh {} -save -o mesh.msh`"
_BY_MESHIO = "Convert it with `meshio convert {} mesh.vtu`"
_MESH_IT = "Mesh it first, as with `gmsh {} -3 -o mesh.msh`"
_OTHERS = {
    (".geo",): ("a Gmsh script", _MESH_IT),
    (".step", ".stp", ".iges", ".igs", ".brep"): ("a CAD geometry", _MESH_IT),
    (".stl", ".obj", ".ply", ".off"): ("a surface", "Mesh the volume inside it, in Gmsh for example"),
    (".unv",): ("an I-DEAS universal file", _BY_GMSH),
    (".cgns",): ("a CGNS file", _BY_GMSH),
    (".mesh", ".meshb"): ("a Medit or MFEM file", _BY_MESHIO + " (Medit), or save it as VTU from MFEM"),
    (".vtk",): ("a legacy VTK file", _BY_MESHIO),
    (".xml",): ("a DOLFIN XML file", _BY_MESHIO),
    (".su2",): ("an SU2 file", _BY_MESHIO),
    (".vol",): ("a Netgen file", _BY_MESHIO),
    (".node", ".ele"): ("a TetGen file", _BY_MESHIO),
    (".pvtu", ".pvd", ".vtm", ".vtp", ".vts"): ("a VTK file of another kind", "Save one .vtu from ParaView"),
    (".cdb", ".cas"): ("an Ansys file", "Export the mesh as Nastran or Abaqus input"),
    (".k", ".key"): ("an LS-DYNA file", "Export the mesh as Nastran or Abaqus input"),
    (".mphtxt", ".mphbin"): ("a COMSOL file", "Export the mesh as Nastran input"),
    (".cae", ".odb"): ("an Abaqus database", "Write the job's input file (.inp)"),
    (".dat",): ("a file that many programs write", "If it is Nastran input, rename it to .bdf"),
    (".h5",): ("HDF5 data", "Name the .xdmf file that goes with it"),
}


def format_name(path: Path) -> str | None:
    """Return the name of the mesh format that a file's suffix stands for, if any."""
    return next((name for name, *suffixes in FORMATS.values() if path.suffix.lower() in suffixes), None)


def read_contents(path: Path) -> Contents:
    suffix = path.suffix.lower()
    for module, (_, *suffixes) in FORMATS.items():
        if suffix in suffixes:
            return import_module(f"{__name__}.{module}").read(path)
    known = ", ".join(f"{name} ({first})" for name, first, *_ in FORMATS.values())
    for others, (name, advice) in _OTHERS.items():
        if suffix in others:
            raise InputError(f"it is {name}, which is not supported. {advice.format(path.name)}")
    raise InputError(f"the format is not supported; use {known}. `meshio convert` turns many others into VTU")
