"""The syntax of Nastran input: cards in small, large or free fields, and lists with THRU and EXCEPT."""

import re
from collections import defaultdict
from operator import itemgetter
from pathlib import Path

import numpy as np

from glpatch.common.errors import InputError
from glpatch.mesh.formats.decks import DeckFiles, in_range

type Cards = dict[str, list[tuple[str, ...]]]
"""By name, each card's fields after its name, with those of its continuations."""

_INCLUDE = re.compile(r"\n[ \t]*include\s+('[^']*'|.*)", re.IGNORECASE)
_FIELDS = {
    count: itemgetter(*(slice(i, i + 64 // count) for i in range(8, 72, 64 // count))) for count in (4, 8)
}
_RANGE = re.compile(r"(EXCEPT )?(\d+)(?: THRU (\d+)(?: BY (\d+))?)? |ENDTHRU ")


def read_text(path: Path, files: DeckFiles | None = None) -> str:
    """Return a deck's text after a line break, with the files that it includes in their places."""
    files = files or DeckFiles()
    with files.reading(path) as text:
        return _INCLUDE.sub(
            lambda found: read_text(files.find(re.sub(r"\s*\n\s*|\s+\$.*", "", found[1])), files), "\n" + text
        )


def read_cards(bulk: str) -> Cards:
    """Read bulk data that are in capitals and have no comments."""
    cards: Cards = defaultdict(list)
    latest: list[tuple[str, ...]] = [()]
    for line in filter(str.strip, bulk.expandtabs(8).split("\n")):
        is_free = "," in line[:80]
        head = (line.partition(",")[0] if is_free else line[:8]).strip()
        count = 4 if "*" in head else 8
        fields = _free_fields(line, count) if is_free else tuple(map(str.strip, _FIELDS[count](line)))
        if head[:1].isalpha():
            latest = cards[head.rstrip("* ")]
            latest.append(fields)
        elif head.startswith("="):
            raise InputError("it replicates cards with =, which is not supported. Write it out in full")
        else:
            latest[-1] += fields
    return cards


def _free_fields(line: str, count: int) -> tuple[str, ...]:
    """A free line may be longer than a card, or end with the mark of its continuation."""
    words = tuple(map(str.strip, line.split(",")[1:]))
    if len(words) == count + 1 and words[-1][:1] in ("", "+", "*"):
        return words[:count]
    return words + ("",) * (count - len(words))


def real(word: str) -> float:
    """Read a number that may be blank, or written like 1.5-3."""
    try:
        return float(word or 0)
    except ValueError:
        return float(re.sub(r"(?<=[\d.])([+-])", r"E\1", word.replace("D", "E")))


def members(words: list[str], ids: np.ndarray) -> np.ndarray | None:
    """Return the numbers that a list names, with its ranges taken from the ascending `ids`.

    Numbers after EXCEPT are taken out of the range before it, until one lies beyond that range.
    A list of anything else, such as times, gives None.
    """
    text = " ".join(re.findall(r"[A-Z]+|[^A-Z\s]+", " ".join(words))) + " "
    if text == "ALL ":
        return ids
    if _RANGE.sub("", text):
        return None
    singles: list[int] = []
    ranges: list[tuple[np.ndarray, list[int]]] = []  # each with its exceptions
    bounds = range(0)
    is_exception = False
    for excepting, first, last, step in _RANGE.findall(text):
        is_exception = bool(first) and bool(excepting or is_exception) and int(first) in bounds
        if excepting and not is_exception:
            return None
        if last:
            span = in_range(ids, int(first), int(last), int(step or 1))
            if is_exception:
                ranges[-1][1].extend(span.tolist())
            else:
                ranges.append((span, []))
                bounds = range(int(first), int(last) + 1)
        elif first:
            (ranges[-1][1] if is_exception else singles).append(int(first))
    kept = [span[~np.isin(span, exceptions)] for span, exceptions in ranges]
    return np.concatenate([np.array(singles, dtype=np.int64), *kept])
