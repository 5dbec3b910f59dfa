"""A result's variables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from glpatch.chaos.basis import Basis
from glpatch.common.errors import InputError, suggestion

type Groups = Sequence[str | Sequence[str]]


@dataclass(frozen=True)
class Inputs:
    """A result's variables, and which of them each patch depends on. `sampled` is true after Monte Carlo."""

    basis: Basis
    by_patch: Mapping[str, Sequence[int]]
    sampled: bool

    def require_surrogate(self) -> None:
        if self.sampled:
            raise InputError(
                "a Monte Carlo result has moments, but no surrogate to evaluate or take indices from"
            )

    def groups(self, groups: Groups | None) -> list[list[int]]:
        """Number the variables of each group; by default, each variable is a group."""
        self.require_surrogate()
        known = {**self.by_patch, **{name: [i] for i, name in enumerate(self.basis.names)}}
        groups = self.basis.names if groups is None else [groups] if isinstance(groups, str) else groups
        lists = [[group] if isinstance(group, str) else group for group in groups]
        for name in (name for names in lists for name in names if name not in known):
            raise InputError(f"'{name}' is neither a variable nor a patch. {suggestion(name, known)}")
        return [[i for name in names for i in known[name]] for names in lists]
