"""Sorting a deck's keywords into materials, steps and the rest."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from glpatch.common.errors import InputError
from glpatch.mesh.formats.abaqus_keywords import Keyword

ELASTICITY = "elasticity"
DIFFUSION = "diffusion"
_OUTPUT = (
    "NODE PRINT,EL PRINT,NODE FILE,EL FILE,NODE OUTPUT,ELEMENT OUTPUT,OUTPUT,CONTACT PRINT,CONTACT FILE,"
    "CONTACT OUTPUT,FACE PRINT,SECTION PRINT,ENERGY PRINT,ENERGY FILE,ENERGY OUTPUT,MONITOR,PRINT,"
    "FILE FORMAT,TIME POINTS,CONTROLS,SOLVER CONTROLS,SECTION CONTROLS,PHYSICAL CONSTANTS,"
    "CONSTRAINT CONTROLS"
)
IDLE = tuple(_OUTPUT.split(","))
"""Requests for output and settings of the solver, which do not change the answer."""
_OF_MATERIALS = (
    "ELASTIC,PLASTIC,DENSITY,EXPANSION,CONDUCTIVITY,SPECIFIC HEAT,DAMPING,LATENT HEAT,HYPERELASTIC,HYPERFOAM,"
    "HYPOELASTIC,VISCOELASTIC,CREEP,CYCLIC HARDENING,DEFORMATION PLASTICITY,USER MATERIAL,DEPVAR,POTENTIAL,"
    "RATE DEPENDENT,DAMAGE INITIATION,DAMAGE EVOLUTION,DRUCKER PRAGER,DRUCKER PRAGER HARDENING,MOHR COULOMB,"
    "MOHR COULOMB HARDENING,FAIL STRESS,FAIL STRAIN,ELECTRICAL CONDUCTIVITY,MAGNETIC PERMEABILITY,"
    "INELASTIC HEAT FRACTION,FLUID CONSTANTS,SPECIFIC GAS CONSTANT"
)
_PROPERTIES = tuple(_OF_MATERIALS.split(","))
"""The keywords that belong to the *MATERIAL above them."""


@dataclass
class DeckStep:
    """The keywords from *STEP to *END STEP. `number` counts from 1."""

    number: int
    opening: Keyword
    keywords: list[Keyword] = field(default_factory=list)

    @property
    def procedure(self) -> Keyword | None:
        """The keyword that says what is solved. CalculiX does not need it to come first."""
        solved = (keyword for keyword in self.keywords if keyword.is_a("STATIC", "HEAT TRANSFER"))
        return next(solved, None) or next((k for k in self.keywords if not k.is_a(*IDLE)), None)

    @property
    def physics(self) -> str | None:
        """That of a case which can solve the step, if any can."""
        procedure = self.procedure
        if procedure and procedure.is_a("STATIC"):
            return ELASTICITY
        if (
            procedure
            and procedure.is_a("HEAT TRANSFER")
            and "STEADY STATE" in procedure.options("STEADY STATE")
        ):
            return DIFFUSION
        return None

    @property
    def kind(self) -> str:
        """What it solves, for a message."""
        if not self.procedure:
            return "empty"
        is_transient = self.procedure.is_a("HEAT TRANSFER") and not self.physics
        return f"{'transient ' * is_transient}*{self.procedure.name}"

    def has(self, parameter: str) -> bool:
        """Say whether *STEP switches a parameter on."""
        return self.opening.options(parameter).get(parameter, "NO").upper() != "NO"


class DeckOutline:
    """Takes `Deck.others`.

    Attributes:
        materials: The keywords of each, from *MATERIAL on, by its name in capitals.
        model: The other keywords outside the steps, each with the name of its part, if it is in one.
    """

    def __init__(self, keywords: Sequence[tuple[Keyword, str]]) -> None:
        self.materials: dict[str, list[Keyword]] = {}
        self.model: list[tuple[Keyword, str]] = []
        self.steps: list[DeckStep] = []
        step: DeckStep | None = None
        material: list[Keyword] | None = None
        for keyword, part in keywords:
            if keyword.is_a("STEP"):
                step = DeckStep(len(self.steps) + 1, keyword)
                self.steps.append(step)
            elif keyword.is_a("END STEP"):
                step = None
            elif step:
                step.keywords.append(keyword)
            elif keyword.is_a("MATERIAL"):
                material = self.materials[keyword.required("NAME").upper()] = [keyword]
            elif material and keyword.is_a(*_PROPERTIES):
                material.append(keyword)
            else:
                self.model.append((keyword, part))

    def all_of(self, name: str) -> list[Keyword]:
        """Return the keywords of one kind outside the steps."""
        return [keyword for keyword, _ in self.model if keyword.is_a(name)]

    def named(self, kind: str, name: str, part: str = "") -> Keyword:
        """Return the keyword that defines an amplitude or an orientation, in a `part` or outside them all."""
        steps = [keyword for step in self.steps for keyword in step.keywords if keyword.is_a(kind)]
        own = [k for k, home in self.model if k.is_a(kind) and home.upper() in ("", part.upper())]
        found = [k for k in [*own, *steps] if k.required("NAME").upper() == name.upper()]
        if len(found) != 1:
            raise InputError(f"it has {len(found) or 'no'} *{kind} called '{name}'")
        return found[0]

    def step(self, number: int) -> DeckStep:
        """Return a step that a case can solve."""
        if not 1 <= number <= len(self.steps):
            raise InputError(f"it has no step {number}; it has {len(self.steps) or 'none'}")
        step = self.steps[number - 1]
        if not step.physics:
            raise InputError(f"its step {number} ({step.kind}) is neither static nor of steady heat transfer")
        return step


def unsupported(keyword: Keyword, what: str = "") -> InputError:
    """Make the refusal of a keyword, or of something in it."""
    subject = f"*{keyword.name} with {what}" if what else f"*{keyword.name}"
    return InputError(
        f"{keyword.place}: {subject} is not supported, and leaving it out would change the answer"
    )


def options(keyword: Keyword, *known: str) -> dict[str, str]:
    """Return a keyword's parameters, and refuse any that is not `known`."""
    given = keyword.options(*known)
    for name in given:
        if name not in known:
            raise unsupported(keyword, name)
    return given
