"""The affine split of a UFL form: a sum of (a function of the variables) times (a form free of them)."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from ufl import classes
from ufl.corealg.traversal import unique_post_traversal, unique_pre_traversal

from glpatch.case.expressions import Node, apply, number, shared
from glpatch.fem.rewriting import balanced, rebuilt, rewritten, zero_like
from glpatch.fem.specification import Factors, Forms
from glpatch.fem.translation import Translator

type Monomial = frozenset[tuple[int, int]]
"""A product of atoms, as pairs of an atom's number and its power. An atom is any function of variables."""
type Terms = dict[Monomial, Any]
"""What each monomial multiplies: a UFL expression that is free of the variables."""

_MAX_TERMS = 512
"""Of a product. Past this, assembling for each sample is cheaper than assembling each term once."""
_MAX_SPLITS = 512
"""Bounds the search among the cases of an expression that is defined by parts."""
_MAX_POWER = 4
"""A whole power of a mixed expression is multiplied out up to this. Higher ones give too many terms."""
_ONE: Monomial = frozenset()
_INDEXING = (classes.Indexed, classes.IndexSum, classes.ComponentTensor)
_LINEAR_IN_FIRST = (*_INDEXING, classes.Conj, classes.Real, classes.Variable)
_OF_PLACE = (classes.FormArgument, classes.GeometricQuantity)


class Inseparable(Exception):
    """Variables and place cannot be separated, as in exp(k * x)."""


@dataclass(frozen=True)
class SplitForm:
    """A `form` in which a constant stands for each factor, so that one compiled code serves all its terms.

    Attributes:
        switches: Those constants, by the number of the term. A form that is free of variables has none.
    """

    form: Any
    switches: dict[int, Any]

    def term(self, number: int) -> Any:
        """Switch the form to one term, and return it. None if it lacks that term."""
        for term, switch in self.switches.items():
            switch.value[...] = term == number
        return self.form if number in (self.switches or [0]) else None

    def combined(self, factors: np.ndarray) -> Any:
        """Switch the form to the sum of its terms, with `factors` (terms,), and return it."""
        for term, switch in self.switches.items():
            switch.value[...] = factors[term]
        return self.form


class Separator:
    """Splits lowered forms of one region, and numbers their terms alike. Term 0 has the factor 1."""

    def __init__(self, forms: Forms) -> None:
        self._forms = forms
        names = {constant: str(position) for constant, position in forms.constants.items()}
        self._translator = Translator(forms.u, names)
        self._numbers = {_ONE: 0}
        self._atoms: list[Node] = []
        self._atom_numbers: dict[Hashable, int] = {}
        self._done: dict[Any, Terms] = {}
        self._seen: set[Any] = set()
        self._random: set[Any] = set()
        self._placed: set[Any] = set()
        self._splits = 0

    def split(self, form: Any) -> SplitForm:
        """Return the split of a form, or raise `Inseparable`."""
        changing = self._forms.changing(form)
        if changing is None or any(isinstance(thing, ufl.Coefficient) for thing in changing):
            raise Inseparable
        if not changing:
            return SplitForm(form, {})
        try:
            separated = [self._terms(integral.integrand()) for integral in form.integrals()]
        except (ValueError, ZeroDivisionError, RecursionError):  # such as a case that divides by zero
            raise Inseparable from None
        switches: dict[int, Any] = {}
        integrals = []
        for integral, terms in zip(form.integrals(), separated, strict=True):
            products = []
            for monomial, rest in terms.items():
                term = self._numbers.setdefault(monomial, len(self._numbers))
                if term not in switches:
                    switches[term] = fem.Constant(self._forms.u.function_space.mesh, 0.0)
                products.append(switches[term] * rest)
            if products:
                integrals.append(integral.reconstruct(integrand=balanced(classes.Sum, products)))
        return SplitForm(ufl.Form(integrals) if integrals else None, switches)

    def factors(self) -> Factors:
        """Return the factors of all the terms so far."""
        return Factors([self._node(monomial) for monomial in self._numbers], self._forms.derived)

    def _terms(self, node: Any) -> Terms:
        if node not in self._done:
            self._classify(node)
            pairs = self._pairs(node) if node in self._random else [(_ONE, node)]
            self._done[node] = _gathered(pairs)
        return self._done[node]

    def _classify(self, expression: Any) -> None:
        """Note which parts of an expression depend on the variables, and which on the place."""
        if expression in self._seen:
            return
        for node in unique_post_traversal(expression, self._seen):
            takes_variable = isinstance(node, ufl.Constant) and node._cpp_object in self._forms.constants
            if takes_variable or not self._random.isdisjoint(node.ufl_operands):
                self._random.add(node)
            if isinstance(node, _OF_PLACE) or not self._placed.isdisjoint(node.ufl_operands):
                self._placed.add(node)

    def _pairs(self, node: Any) -> Iterable[tuple[Monomial, Any]]:
        """Separate an expression that depends on the variables. A monomial may come several times."""
        operands = node.ufl_operands
        is_factor = node not in self._placed and not node.ufl_shape and not node.ufl_free_indices
        if isinstance(node, classes.Sum):
            terms = _gathered(pair for summand in _summands(node) for pair in self._terms(summand).items())
            if len(terms) <= 1 or not is_factor:
                return terms.items()
        elif isinstance(node, classes.Product):
            return _product(self._terms(operands[0]), self._terms(operands[1]))
        elif isinstance(node, classes.Division) and len(self._terms(operands[1])) == 1:
            ((monomial, divisor),) = self._terms(operands[1]).items()
            inverse = frozenset((atom, -power) for atom, power in monomial)
            return [(_times(m, inverse), classes.Division(r, divisor)) for m, r in self._items(operands[0])]
        if is_factor:
            return [(self._atom(self._translator.quantity(node)), ufl.as_ufl(1))]
        return self._mixed(node)

    def _mixed(self, node: Any) -> Iterable[tuple[Monomial, Any]]:
        """Separate any other operator on both the variables and the place, or on tensors."""
        operands = node.ufl_operands
        if isinstance(node, _LINEAR_IN_FIRST):
            return [(m, rebuilt(node, [rest, *operands[1:]])) for m, rest in self._items(operands[0])]
        if isinstance(node, classes.ListTensor):
            entries = [self._terms(entry) for entry in operands]
            zero = zero_like(operands[0])
            monomials = dict.fromkeys(monomial for terms in entries for monomial in terms)
            return [(m, rebuilt(node, [terms.get(m, zero) for terms in entries])) for m in monomials]
        if isinstance(node, classes.Power) and _is_small_power(operands[1]):
            base = self._terms(operands[0])
            return reduce(lambda a, b: _gathered(_product(a, b)), [base] * int(operands[1])).items()
        if isinstance(node, classes.Conditional) and operands[0] not in self._random:
            test, yes, no = operands
            zero = zero_like(node)
            chosen = [(m, classes.Conditional(test, rest, zero)) for m, rest in self._items(yes)]
            return chosen + [(m, classes.Conditional(test, zero, rest)) for m, rest in self._items(no)]
        if isinstance(node, classes.Conditional) and operands[0] not in self._placed:
            test, yes, no = operands
            holds = self._translator.quantity(ufl.conditional(test, 1.0, 0.0))
            chosen = [(self._atom(apply("where", holds, self._node(m), 0)), r) for m, r in self._items(yes)]
            others = [(self._atom(apply("where", holds, 0, self._node(m))), r) for m, r in self._items(no)]
            return chosen + others
        return self._items(self._by_cases(node))

    def _items(self, node: Any) -> list[tuple[Monomial, Any]]:
        return list(self._terms(node).items())

    def _by_cases(self, node: Any) -> Any:
        """Take a test of the place out of a function: f(where(test, a, b)) is where(test, f(a), f(b))."""
        self._splits += 1
        conditionals = (part for part in unique_pre_traversal(node) if isinstance(part, classes.Conditional))
        tests = [part.ufl_operands[0] for part in conditionals if part.ufl_operands[0] not in self._random]
        if not tests or self._splits > _MAX_SPLITS:
            raise Inseparable
        return ufl.conditional(tests[0], _assuming(node, tests[0], True), _assuming(node, tests[0], False))

    def _atom(self, node: Node) -> Monomial:
        """Return the monomial of one function of the variables."""
        atom = self._atom_numbers.setdefault(_structure(node), len(self._atoms))
        if atom == len(self._atoms):
            self._atoms.append(shared(node))
        return frozenset([(atom, 1)])

    def _node(self, monomial: Monomial) -> Node:
        powers = [apply("**", self._atoms[atom], power) for atom, power in sorted(monomial)]
        return balanced(Node.__mul__, powers) if powers else number(1)


def _structure(node: Node) -> Hashable:
    """Return a key that expressions share if they are written alike."""
    return node.op, node.value, *map(_structure, node.args)


def _is_small_power(exponent: Any) -> bool:
    return isinstance(exponent, classes.RealValue) and float(exponent) in range(1, _MAX_POWER + 1)


def _summands(node: Any) -> list[Any]:
    """List the terms of a sum without recursion, since Python's `sum` nests as deep as it is long."""
    summands = []
    waiting = [node]
    while waiting:
        part = waiting.pop()
        if isinstance(part, classes.Sum):
            waiting += part.ufl_operands
        else:
            summands.append(part)
    return summands


def _gathered(pairs: Iterable[tuple[Monomial, Any]]) -> Terms:
    rests: dict[Monomial, list[Any]] = {}
    for monomial, rest in pairs:
        if not isinstance(rest, classes.Zero):
            rests.setdefault(monomial, []).append(rest)
    sums = {monomial: balanced(classes.Sum, summands) for monomial, summands in rests.items()}
    return {monomial: rest for monomial, rest in sums.items() if not isinstance(rest, classes.Zero)}


def _times(first: Monomial, second: Monomial) -> Monomial:
    powers = dict(first)
    for atom, power in second:
        powers[atom] = powers.get(atom, 0) + power
    return frozenset((atom, power) for atom, power in powers.items() if power)


def _product(left: Terms, right: Terms) -> list[tuple[Monomial, Any]]:
    if len(left) * len(right) > _MAX_TERMS:
        raise Inseparable
    return [(_times(m, n), classes.Product(a, b)) for m, a in left.items() for n, b in right.items()]


def _assuming(expression: Any, test: Any, holds: bool) -> Any:
    """Rebuild an expression with one branch in place of each conditional on `test`."""

    def rule(node: Any, operands: list[Any]) -> Any:
        if isinstance(node, classes.Conditional) and node.ufl_operands[0] == test:
            return operands[1] if holds else operands[2]
        return rebuilt(node, operands)

    return rewritten(expression, rule)
