"""Telling a misspelt word from the name of a different thing."""

import re
from collections.abc import Iterable
from os.path import commonprefix

_SHORTEST = 4
"""A shorter word is one letter away from too many others, and is the start of too many."""


def respelled(word: str, known: Iterable[str]) -> str | None:
    """Return the one known name that `word` is a slip for, or None if there is none or there are several.

    Likeness is not enough: 'min_principal' is very like 'max_principal', and 'zmin' like 'xmin'.
    """
    names = list(dict.fromkeys(known))
    for is_slip in (_same_letters, _mistyped, _same_consonants, _cut_short):
        if matches := [name for name in names if is_slip(word.casefold(), name.casefold())]:
            return matches[0] if len(matches) == 1 else None
    return None


def _letters(word: str) -> str:
    return re.sub(r"[\W_]", "", word)


def _same_letters(word: str, name: str) -> bool:
    """They differ only in their separators, or in a letter that is doubled."""
    return re.sub(r"(.)\1", r"\1", _letters(word)) == re.sub(r"(.)\1", r"\1", _letters(name))


def _mistyped(word: str, name: str) -> bool:
    """Two letters are swapped, or one after the first is added, dropped or changed."""
    start = len(commonprefix([word, name]))
    end = len(commonprefix([word[start:][::-1], name[start:][::-1]]))
    typed = word[start : len(word) - end]
    meant = name[start : len(name) - end]
    if re.search(r"\d", typed + meant) or (typed and meant and set(typed + meant) <= set("xyz")):
        return False  # numbers and axes tell things apart
    if len(typed) == 2 and typed == meant[::-1]:
        return True
    return start > 0 and max(len(typed), len(meant)) == 1 and max(len(word), len(name)) >= _SHORTEST


def _same_consonants(word: str, name: str) -> bool:
    """A long word is spelt by its sound, as in 'plain stress'."""
    is_long = len(word) >= 2 * _SHORTEST
    consonants = [re.sub("[aeiou]", "", text) for text in (word, name)]
    return is_long and word[0] == name[:1] and _same_letters(*consonants)


def _cut_short(word: str, name: str) -> bool:
    """Only the end of the name's last word is missing, as in 'elastic'."""
    return len(word) >= _SHORTEST and name.startswith(word) and name[len(word) :].isalpha()
