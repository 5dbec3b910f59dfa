"""Expressions that name load cases, as `pull.von_mises` does.

The parser marks such a part with the operation "case", whose value is the load case's name.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

from glpatch.case.equation import switch_name
from glpatch.case.expressions import UNKNOWN, Node, number
from glpatch.common.errors import InputError, suggestion


class Bound(NamedTuple):
    """An expression in which every unknown belongs to a known load case.

    Attributes:
        cases: The numbers of those that it reads, in increasing order. If there are several, each
            unknown is under an operation "case" whose value is a position in this list.
    """

    node: Node
    cases: tuple[int, ...]


def case_number(names: Sequence[str], case: str) -> int:
    if not names:
        raise InputError(f"there is no load case '{case}', or any other")
    if case not in names:
        raise InputError(f"there is no load case '{case}'. {suggestion(str(case), names)}")
    return list(names).index(case)


def names_cases(node: Node) -> bool:
    return any(part.op == "case" for part in node.walk())


def is_open(node: Node, names: Sequence[str]) -> bool:
    """Say whether an expression reads the solution anywhere without naming one of the load cases."""
    of_solution = UNKNOWN | set(map(switch_name, names))

    @cache
    def reads(part: Node) -> bool:
        if part.op == "case" or part.names.isdisjoint(of_solution):
            return False
        return part.op == "name" or any(map(reads, part.args))

    return reads(node)


def bound(node: Node, names: Sequence[str], default: str | None) -> Bound:
    """Bind an expression to the load cases `names`. `default` is the one for the parts that name none."""
    if default is not None:
        case_number(names, default)
    if not names:
        return Bound(node, ())
    used = {part.value for part in node.walk() if part.op == "case"}
    if is_open(node, names) or not used:
        if default is None and len(names) > 1 and is_open(node, names):
            raise InputError(f'say which load case is meant, as in case = "{names[0]}"')
        default = names[0] if default is None else default
        used.add(default)
    order = sorted(used, key=list(names).index)

    def names_in(case: str) -> dict[str, Node]:
        switches = {switch_name(name): number(name == case) for name in names}
        if len(order) == 1:
            return switches
        position = order.index(case)
        return switches | {leaf: Node("case", (Node("name", value=leaf),), position) for leaf in UNKNOWN}

    replacements = {case: names_in(case) for case in order}

    @cache
    def within(part: Node, case: str) -> Node:
        if part.op == "case":
            return within(part.args[0], part.value)
        if part not in mixed:
            return part.replaced(replacements[case], done[case])
        return Node(part.op, tuple(within(arg, case) for arg in part.args), part.value)

    done: dict[str, dict[Node, Node]] = {case: {} for case in order}
    mixed: set[Node] = set()
    for part in node.walk():
        if part.op == "case" or not mixed.isdisjoint(part.args):
            mixed.add(part)
    return Bound(within(node, default if default in used else order[0]), tuple(map(list(names).index, order)))
