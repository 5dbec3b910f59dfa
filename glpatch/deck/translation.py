"""The text of the case that a deck states."""

import re
from dataclasses import dataclass, field
from keyword import iskeyword
from math import inf
from typing import Any

from glpatch.common.errors import counted
from glpatch.deck import coverage
from glpatch.deck.analysis import Analysis
from glpatch.deck.coefficients import Coefficients
from glpatch.deck.loads import loaded_grid
from glpatch.deck.outline import ELASTICITY
from glpatch.deck.sets import Sets
from glpatch.deck.supports import boundary
from glpatch.deck.toml_text import comment, table
from glpatch.mesh.contents import listed

_HOW = [
    "# Give a number a law to make it random, as in",
    '#   name = { law = "normal", mean = 1, std = 0.1 }',
]


@dataclass
class Translation:
    """A deck as the tables of a case.

    Attributes:
        sets: The lines of input that define the sets which the case needs and the deck lacks.
        notes: What is left out, and does not change the answer.
        warnings: Where the case's answer may differ from the deck's.
    """

    analysis: Analysis
    sets: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        analysis = self.analysis
        is_solid = analysis.physics == ELASTICITY
        self.notes += coverage.left_out(analysis)
        if is_solid:
            coverage.require_no_history(analysis)
        self._degree = analysis.mesh.grid.degree
        if others := coverage.other_elements(analysis):
            self._degree = 2
            self.warnings.append(
                f"glpatch has no elements like {listed(others)}, and takes complete second-order ones. "
                "The answers agree where the mesh is fine enough, but not at a single fixed or loaded node"
            )
        sets = Sets(analysis.mesh)
        self._coefficients = coefficients = Coefficients(analysis, sets)
        self._domain = coefficients.elasticity() if is_solid else coefficients.diffusion()
        self._domain |= {"thickness": coefficients.thickness(), "boundary": boundary(analysis, sets)}
        self._quantities: list[dict[str, Any]] = [{"name": "peak temperature", "maximum": "u"}]
        self._patch: dict[str, Any] | None = None
        if is_solid:
            self._quantities = [
                {"name": "peak stress", "maximum": "von_mises"},
                {"name": "peak displacement", "maximum": "norm(u)"},
            ]
            self._add_plasticity()
        self._cases = self._load_cases()
        self.sets += sets.added

    def _add_plasticity(self) -> None:
        if not (found := self._coefficients.plastic_patch()):
            return
        self._patch, strain = found
        limit = strain if strain < inf else None
        self._quantities.append({"name": "plastic strain", "maximum": "plastic_strain", "limit": limit})
        if limit:
            self.warnings.append(
                f"only the first segment of *PLASTIC is kept, which ends at a plastic strain of {limit:g}. "
                "That is the limit of the quantity 'plastic strain'; beyond it, the answer is not the deck's"
            )

    def _load_cases(self) -> list[dict[str, Any]]:
        """Return none if the supports alone load the body."""
        analysis = self.analysis
        steps = loaded_grid(analysis).steps
        if not any(len(s.facets) or len(s.cells) or len(s.points) or s.is_heated for s in steps.values()):
            return []
        cases: list[dict[str, Any]] = []
        for step in analysis.steps:
            number = step.number
            name = re.sub(r"\W+", "_", step.opening.options("NAME").get("NAME", ""), flags=re.ASCII)
            taken = [
                "u",
                "x",
                "y",
                "z",
                "pi",
                *self._coefficients.variables,
                *(case["name"] for case in cases),
            ]
            if not name.isidentifier() or iskeyword(name) or name in taken:
                name = f"step{number}"
            factor = self._coefficients.variable(f"f{number}", 1, f"multiplies the loads of step {number}")
            strain = (self._coefficients.thermal_strain(number) or 0) if steps[number].is_heated else None
            cases.append({"name": name, "step": number, "factor": factor, "thermal_strain": strain})
        return cases

    def text(self, deck: str, mesh: str) -> str:
        """Return the case. `deck` is the deck's name, and `mesh` the path from the case to its mesh file."""
        analysis = self.analysis
        headings = [keyword.text.strip() for keyword in analysis.mesh.keywords if keyword.is_a("HEADING")]
        title = "".join(headings[:1]).partition("\n")[0].strip() or deck
        lines = [comment(f"Imported from {deck}. The load cases read their loads from it at each run.")]
        lines += [comment(f"{text[0].upper()}{text[1:]}.") for text in [*self.warnings, *self.notes]]
        top = {
            "title": title,
            "physics": analysis.physics,
            "section": analysis.section,
            "degree": self._degree,
        }
        lines += ["", *table("", top), *_HOW]
        lines += table("[variables]", self._coefficients.variables, self._coefficients.meanings)
        lines += table("[domain]", {"mesh": {"file": mesh}} | self._domain)
        if self._patch:
            lines += table("[[patch]]", self._patch)
        for case in self._cases:
            lines += table("[[load_case]]", case, {"step": self._contents(case["step"])})
        lines.append(comment("Give a quantity a limit for the probability that it is passed."))
        for quantity in self._quantities:
            lines += table("[[quantity]]", quantity)
        return "\n".join(lines)

    def _contents(self, number: int) -> str:
        """Say what loads a step has."""
        nouns = {"point": "node", "pressure": "face", "traction": "face"}
        places: dict[tuple[str, str], set[int]] = {}
        for load in self.analysis.states[number].loads:
            if load.kind != "film":
                places.setdefault((load.keyword, nouns.get(load.kind, "cell")), set()).update(
                    load.places.tolist()
                )
        parts = [f"*{keyword} on {counted(len(own), noun)}" for (keyword, noun), own in places.items()]
        return ", ".join(parts) or "no forces"
