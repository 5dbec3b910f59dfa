"""What an imported case leaves out of its deck: what is only named, and what would change the answer."""

import re

import numpy as np

from glpatch.common.errors import InputError
from glpatch.deck.analysis import Analysis
from glpatch.deck.history import LOADS, RADIATION
from glpatch.deck.outline import DIFFUSION, ELASTICITY, IDLE, unsupported
from glpatch.mesh.contents import listed
from glpatch.mesh.formats.abaqus_keywords import Keyword

_READ = ("SOLID SECTION", "BOUNDARY", "ORIENTATION", "AMPLITUDE", "INITIAL CONDITIONS")
_DEFINITIONS = (
    "SURFACE INTERACTION",
    "SURFACE BEHAVIOR",
    "FRICTION",
    "GAP CONDUCTANCE",
    "DESIGN VARIABLES",
    "SYSTEM",
)
"""These act only through a keyword that is refused. A *SYSTEM that moves nodes is, by the mesh's reader."""
_USED = {ELASTICITY: ("ELASTIC", "PLASTIC", "DENSITY", "EXPANSION"), DIFFUSION: ("CONDUCTIVITY",)}
_BESIDE_STATICS = (
    "CONDUCTIVITY",
    "SPECIFIC HEAT",
    "LATENT HEAT",
    "INELASTIC HEAT FRACTION",
    "DAMPING",
    "DEPVAR",
)
_BESIDE_STATICS_TOO = ("FAIL STRESS", "FAIL STRAIN", "ELECTRICAL CONDUCTIVITY", "MAGNETIC PERMEABILITY")
_SOFTER = re.compile(r".*\d[RIHM]\w*")
"""Reduced integration, incompatible modes, and the hybrid and modified formulations."""


def left_out(analysis: Analysis) -> list[str]:
    """Return a sentence for each kind of thing that the case leaves out. Refuse any that would matter."""
    outline = analysis.outline
    idle = {f"*{keyword.name}" for keyword, _ in outline.model if not _is_read(keyword, analysis.physics)}
    others = [*LOADS[DIFFUSION], *RADIATION]
    if analysis.physics == DIFFUSION:
        others = [*LOADS[ELASTICITY], "TEMPERATURE"]
    for step in analysis.steps:
        idle |= {f"*{keyword.name}" for keyword in step.keywords if keyword.is_a(*IDLE, "RESTART", *others)}
    materials = {section.material.name.upper(): section.material for section in analysis.sections}
    for material in materials.values():
        for keyword in material.keywords:
            if not keyword.is_a(*_USED[analysis.physics]):
                _require_idle_property(keyword, analysis.physics)
                idle.add(f"*{keyword.name} of {material.name}")
    unused = [
        keywords[0].required("NAME") for key, keywords in outline.materials.items() if key not in materials
    ]
    types = {k.required("TYPE").upper() for k in analysis.mesh.keywords if k.is_a("ELEMENT")}
    sentences = [
        f"step {step.number} ({step.kind}) is left out"
        + (f". Import it with --step {step.number}" if step.physics else ", since it cannot be solved")
        for step in outline.steps
        if step not in analysis.steps
    ]
    for names, sentence in [
        (unused, "the materials that no section uses are left out: {}"),
        (
            types - analysis.element_types,
            "the elements of type {} have no section, and are no part of the body",
        ),
        (idle, "left out, since the answer does not depend on them: {}"),
    ]:
        if names:
            sentences.append(sentence.format(listed(names)))
    return sentences


def _is_read(keyword: Keyword, physics: str) -> bool:
    """Say whether the case follows a keyword outside the steps. Refuse it unless it does, or need not."""
    if keyword.is_a("INITIAL CONDITIONS"):
        kind = keyword.required("TYPE").upper()
        if kind.startswith("TEMP") and len(keyword.parameters) == 1:
            return physics == ELASTICITY
        if physics == ELASTICITY and not kind.startswith("VELO"):
            raise unsupported(
                keyword, ", ".join(f"{key}={value}" for key, value in keyword.parameters.items())
            )
        return False
    if keyword.is_a(*_READ):
        return True
    is_idle = keyword.is_a(*IDLE, *_DEFINITIONS) or (physics == DIFFUSION and keyword.is_a("TRANSFORM"))
    if not is_idle and not (keyword.is_a("RESTART") and "READ" not in keyword.parameters):
        raise unsupported(keyword)
    return False


def _require_idle_property(keyword: Keyword, physics: str) -> None:
    if physics == DIFFUSION and not keyword.is_a("USER MATERIAL"):
        return
    if not keyword.is_a(*_BESIDE_STATICS, *_BESIDE_STATICS_TOO):
        raise unsupported(keyword)


def require_no_history(analysis: Analysis) -> None:
    """Refuse static steps whose answer depends on what the steps before them left behind."""
    last = analysis.steps[-1].number
    materials = [section.material for section in analysis.sections]
    for material in materials:
        if last > 1 and (keyword := material.find("PLASTIC")):
            raise InputError(
                f"{keyword.place}: with *PLASTIC, step {last} depends on the steps before it, and only one "
                "loading from the unloaded state is supported. Import the first with --step 1, or take "
                "*PLASTIC out of the deck"
            )
    for step in analysis.outline.steps[:last]:
        if re.search("HEAT|TEMPERATURE", step.kind) and any(m.find("EXPANSION") for m in materials):
            raise InputError(
                f"its step {step.number} leaves temperatures that strain the body in the next. Import that "
                'step and run it, and give the result to a case as temperature = { result = "heat.h5" }'
            )


def other_elements(analysis: Analysis) -> list[str]:
    """Return the types of the deck's elements that glpatch has nothing like. A case then takes degree 2."""
    grid = analysis.mesh.grid
    is_split = len(np.unique(analysis.mesh.element_ids)) < len(grid.cells)
    if is_split or not analysis.mesh.node_ids.all():
        return sorted(analysis.element_types)
    is_solid = analysis.physics == ELASTICITY
    return sorted(name for name in analysis.element_types if is_solid and _SOFTER.fullmatch(name))
