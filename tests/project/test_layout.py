"""Imports run one way, and each heavy library stays in its package."""

import ast
from collections import defaultdict

from support import ROOT

LAYERS = [
    {"__init__", "__main__", "examples"},
    {"cli", "api"},
    {"driver"},
    {"report"},
    {"checks"},
    {"methods"},
    {"fem"},
    {"results"},
    {"parallel"},
    {"model"},
    {"case", "linalg"},
    {"deck"},
    {"mesh", "chaos"},
    {"common"},
]
HOMES = {"dolfinx": "fem", "ufl": "fem", "petsc4py": "linalg", "chaospy": "chaos"}


def imports():
    """Yield the file, its package, and each module that it imports, wherever the statement stands."""
    for path in (ROOT / "glpatch").rglob("*.py"):
        package = path.relative_to(ROOT / "glpatch").parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((path, package, alias.name.split(".")) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from ((path, package, [*node.module.split("."), alias.name]) for alias in node.names)


def test_a_package_imports_only_those_below_it():
    depth = {package: i for i, layer in enumerate(LAYERS) for package in layer}
    for path, package, (top, *rest) in imports():
        if top == "glpatch" and rest and rest[0] not in (package, "__version__") and depth[package]:
            assert depth[rest[0]] > depth[package], f"{path} imports {rest[0]}"


def test_heavy_libraries_stay_at_home():
    for path, package, (top, *_) in imports():
        assert package in (HOMES.get(top, package), "examples"), f"{path} imports {top}"


def test_no_two_classes_share_a_name():
    homes = defaultdict(list)
    for path in (ROOT / "glpatch").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ClassDef):
                homes[node.name].append(str(path.relative_to(ROOT)))
    assert {name: paths for name, paths in homes.items() if len(paths) > 1} == {}


def test_post_processing_imports_run_one_way():
    order = ["postprocessor", "probe", "mean_stress", "pointwise"]
    for path, package, name in imports():
        if package == "model" and path.stem in order and name[:2] == ["glpatch", "model"]:
            assert name[2] not in order[: order.index(path.stem)], f"{path} imports {name[2]}"
