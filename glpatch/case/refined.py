"""The refinement that a run gives the patches that collapse, and the table in which a result records it."""

import re
import tomllib
from dataclasses import replace
from typing import TYPE_CHECKING

from glpatch.case.placement import Placement

if TYPE_CHECKING:
    from glpatch.case.reading import Case, PatchCase

_TABLE = re.compile(r"\n\[refined\]\nlevels = \d+\n")


def recorded_levels(text: str | None) -> int:
    """Return how often a run has refined the patches of the case with this text."""
    if not text or "refined" not in text:  # a large case takes seconds to parse
        return 0
    return int(tomllib.loads(text).get("refined", {}).get("levels", 0))


def refined_patches(patches: list["PatchCase"], levels: int) -> list["PatchCase"]:
    """Give `refine = levels` to those patches whose mesh is left to the run."""

    def refined(patch: "PatchCase") -> "PatchCase":
        mesh = patch.table.mesh.model_copy(update={"refine": levels})
        return replace(patch, table=patch.table.model_copy(update={"mesh": mesh}))

    return [refined(patch) if patch.is_left_to_run else patch for patch in patches]


def with_levels(case: "Case", levels: int) -> "Case":
    """Return the case with those patches refined so many times. Its text records that."""
    head, heading, tail = _TABLE.sub("", case.text).partition(Placement.HEADING)
    text = f"{head}\n[refined]\nlevels = {levels}\n{heading}{tail}"
    automatic = case.automatic and replace(case.automatic, text=text)
    return replace(case, text=text, patches=refined_patches(case.patches, levels), automatic=automatic)


def as_resumed(case: "Case", resumed: str | None) -> "Case":
    """Return the case with any refinement that the run with the text `resumed` gave it."""
    levels = recorded_levels(resumed)
    return with_levels(case, levels) if levels and not recorded_levels(case.text) else case
