"""The syntax of Abaqus and CalculiX input: keywords, their parameters, and data lines that know their place.

    for keyword in read_keywords(path):
        if keyword.is_a("ELASTIC"):
            kind = keyword.options("TYPE", "DEPENDENCIES").get("TYPE", "ISOTROPIC")
            young, poisson = next(keyword.lines()).numbers(2)

Comments are dropped, included files are followed, and each <name> that has a value is replaced by it.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from glpatch.common.errors import InputError, concerning
from glpatch.mesh.formats.abaqus_parameters import PLACEHOLDER, Value, evaluate, substituted
from glpatch.mesh.formats.decks import DeckFiles

_KEYWORD = re.compile(r"\n[ \t]*\*(?!\*)((?:.*,[ \t]*\n(?![ \t]*\*)(?=.*=|[ \t]*gen(?:erate)?\b))*.*)", re.I)
"""A keyword's line. A comma at its end continues it, if parameters follow."""
_COMMENT = re.compile(r"\n[ \t]*\*\*.*")
_WORD = re.compile(r'(?:"[^"]*"|[^,])*')
_SHORTEST = 4
"""A keyword may be cut short to so many letters."""


class Place(NamedTuple):
    """A line, from 1. `included` names its file, unless that is the deck itself."""

    line: int
    included: str = ""

    def __str__(self) -> str:
        return f"line {self.line}" + (f" of '{self.included}'" if self.included else "")


class DataLine(NamedTuple):
    """The entries of a line, without their quotation marks. A blank one is empty; none trails."""

    place: Place
    words: list[str]

    def numbers(self, count: int, start: int = 0, default: float = 0) -> list[float]:
        """Return `count` entries from position `start`. Those that are blank or absent are `default`."""
        words = self.words[start : start + count]
        try:
            values = [float(word.upper().replace("D", "E")) if word else default for word in words]
        except ValueError:
            raise self.fault("numbers") from None
        return values + [default] * (count - len(values))

    def integers(self) -> list[int]:
        """Return the entries that are not blank."""
        try:
            return [int(word) for word in self.words if word]
        except ValueError:
            raise self.fault("whole numbers") from None

    def fault(self, expected: str) -> InputError:
        text = ", ".join(self.words)
        if found := PLACEHOLDER.search(text):
            return InputError(
                f"{self.place}: {found[0]} has no value. Give it one under *PARAMETER, in plain arithmetic "
                "that does not divide whole numbers"
            )
        return InputError(f"{self.place}: expected {expected}, not '{text[:80]}'")


@dataclass(eq=False)
class Keyword:
    """A keyword with its data.

    Attributes:
        name: In capitals and with single spaces, as in "SOLID SECTION".
        parameters: As written, by their names in capitals without spaces. A flag has an empty value.
        chunks: The data as text, each with the place of its first line. An included file starts a chunk.
    """

    name: str
    parameters: dict[str, str]
    place: Place
    chunks: list[tuple[Place, str]] = field(default_factory=list)

    def is_a(self, *names: str) -> bool:
        """Say whether this is one of the keywords `names`, whatever its spaces, or is one cut short."""
        own = self.name.replace(" ", "")
        for name in names:
            first, _, rest = name.partition(" ")
            # *NODE is not short for *NODE PRINT.
            is_short = len(own) >= _SHORTEST and (not rest or len(own) > len(first))
            if own == (full := name.replace(" ", "")) or (is_short and full.startswith(own)):
                return True
        return False

    def options(self, *known: str) -> dict[str, str]:
        """Return the parameters, with those that abbreviate one of the `known` names under that name."""
        options = {}
        for key, value in self.parameters.items():
            matches = [name for name in known if name.replace(" ", "") == key]
            matches = matches or [name for name in known if name.replace(" ", "").startswith(key)]
            if len(matches) > 1:
                raise InputError(f"{self.place}: {key} could stand for {' or '.join(matches)}")
            options[matches[0] if matches else key] = value
        return options

    def required(self, name: str) -> str:
        """Return the value of a parameter that must be given."""
        if not (value := self.options(name).get(name)):
            raise InputError(f"{self.place}: *{self.name} needs {name}=")
        return value

    @property
    def text(self) -> str:
        return "\n".join(text for _, text in self.chunks)

    def lines(self) -> Iterator[DataLine]:
        """Yield the data lines that are not blank."""
        for place, text in self.chunks:
            for number, line in enumerate(text.split("\n"), place.line):
                if line.strip():
                    yield DataLine(Place(number, place.included), _words(line.rstrip(", \t")))


def _words(line: str) -> list[str]:
    if '"' not in line:
        return [word.strip() for word in line.split(",")]
    return [word.strip().replace('"', "") for word in re.findall(f"(?:^|,)({_WORD.pattern})", line)]


def read_keywords(path: Path, values: Mapping[str, Value] | None = None) -> list[Keyword]:
    """Return a deck's keywords in order. `values` stand for their <name>, whatever *PARAMETER says."""
    keywords = unsubstituted_keywords(path)
    definitions = "\n".join(keyword.text for keyword in keywords if keyword.is_a("PARAMETER"))
    known = evaluate(definitions, values or {})
    for keyword in keywords:
        keyword.parameters = {key: substituted(value, known) for key, value in keyword.parameters.items()}
        keyword.chunks = [(place, substituted(text, known)) for place, text in keyword.chunks]
    return keywords


def unsubstituted_keywords(path: Path) -> list[Keyword]:
    """Like `read_keywords`, with each <name> left in place."""
    keywords: list[Keyword] = []
    _scan(DeckFiles(), path, keywords)
    return keywords


def _scan(files: DeckFiles, path: Path, keywords: list[Keyword]) -> None:
    """Append a file's keywords. Data before its first one belong to the last of those that are there."""
    included = path.name if files.open else ""
    with files.reading(path) as text:
        # Each part but a keyword's own line starts with the line break before it.
        parts = _KEYWORD.split(_COMMENT.sub("\n", "\n" + text))
        line = 0
        for number, part in enumerate(parts):
            if number % 2:
                line += 1
                _add_keyword(files, part, Place(line, included), keywords)
            elif keywords and part and not part.isspace():
                keywords[-1].chunks.append((Place(line + 1, included), part[1:]))
            line += part.count("\n")


def _add_keyword(files: DeckFiles, text: str, place: Place, keywords: list[Keyword]) -> None:
    name, *pairs = _words(text.replace("\n", " "))
    keyword = Keyword(" ".join(name.upper().split()), {}, place)
    for key, _, value in (pair.partition("=") for pair in pairs if pair):
        keyword.parameters["".join(key.upper().split())] = value.strip()
    if keyword.is_a("INCLUDE"):
        source = keyword.required("INPUT")
    else:
        keywords.append(keyword)
        source = keyword.options("INPUT").get("INPUT", "") if keyword.is_a("NODE", "ELEMENT") else ""
    if source:
        with concerning(str(place)):
            path = files.find(source)
        _scan(files, path, keywords)
