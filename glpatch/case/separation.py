"""Writing an expression as a sum of (a function of the variables) times (a function of place and u)."""

from collections.abc import Collection, Hashable, Iterable

from glpatch.case.expressions import COMPARISONS, UNKNOWN, Node, named, number, shared, total

type Terms = dict[Hashable, tuple[Node, Node]]
"""Pairs of a factor and what it multiplies, by the factor's structure."""

_MAX_TERMS = 512
"""Of a product. Past this, assembling for each sample is cheaper than assembling each term once."""
_MAX_SPLITS = 512
"""Bounds the search among the cases of an expression that is defined by parts."""
_ONE = number(1)
_TESTS = {"group", "and", "or", "not", *COMPARISONS.values()}


class Inseparable(Exception):
    """Variables and place are entangled, as in exp(k * x)."""


def structure(node: Node) -> Hashable:
    """Return a key that expressions share if they are written alike."""
    return node.op, node.value, *map(structure, node.args)


def _times(first: Node, second: Node) -> Node:
    return (
        second if first is _ONE else first if second is _ONE else Node("*", (shared(first), shared(second)))
    )


def _inverse(node: Node) -> Node:
    return node if node is _ONE else Node("/", (_ONE, shared(node)))


def _gathered(pairs: Iterable[tuple[Node, Node]]) -> Terms:
    factors: dict[Hashable, tuple[Node, list[Node]]] = {}
    for factor, rest in pairs:
        factors.setdefault(structure(factor), (factor, []))[1].append(rest)
    return {key: (factor, shared(total(rests))) for key, (factor, rests) in factors.items()}


class Separator:
    """Rewrites expressions so that they are linear in new names, one for each factor.

    Attributes:
        factors: By its new name, each function of the `variables`. One of them may be the number 1.
    """

    def __init__(self, variables: Collection[str]) -> None:
        self._variables = frozenset(variables)
        self._done: dict[Node, Terms] = {}
        self._names: dict[Hashable, str] = {}
        self._splits = 0
        self.factors: dict[str, Node] = {}

    def __call__(self, node: Node) -> Node:
        """Return the same expression in the new names, or raise `Inseparable`."""
        products = []
        for key, (factor, rest) in self._terms(node).items():
            name = self._names.setdefault(key, f"factor {len(self._names)}")
            self.factors[name] = factor
            products.append(named(name) * shared(rest))
        return total(products)

    def _terms(self, node: Node) -> Terms:
        if node not in self._done:
            if node.names.isdisjoint(self._variables):
                pairs = [] if node.is_zero else [(_ONE, node)]
            elif self._is_factor(node):
                pairs = [(node, _ONE)]
            else:
                pairs = self._mixed(node)
            self._done[node] = _gathered(pairs)
        return self._done[node]

    def _is_factor(self, node: Node) -> bool:
        return node.names <= self._variables and not node.groups

    def _pairs(self, node: Node) -> list[tuple[Node, Node]]:
        return list(self._terms(node).values())

    def _mixed(self, node: Node) -> list[tuple[Node, Node]]:
        match node.op, node.args:
            case "+" | "shared", args:
                return [pair for arg in args for pair in self._pairs(arg)]
            case "neg" | "nodal", (arg,):
                return [(factor, Node(node.op, (rest,))) for factor, rest in self._pairs(arg)]
            case "*", (left, right):
                return _product(self._pairs(left), self._pairs(right))
            case "/", (top, bottom) if len(below := self._pairs(bottom)) == 1:
                return _product(self._pairs(top), [(_inverse(a), _inverse(b)) for a, b in below])
            case "where", (test, yes, no) if test.names.isdisjoint(self._variables):
                return [(a, _where(test, b, branch)) for branch, a, b in self._branches(yes, no)]
            case "where", (test, yes, no) if self._is_factor(test):
                return [(_where(test, a, branch), b) for branch, a, b in self._branches(yes, no)]
        return self._pairs(self._by_cases(node))

    def _branches(self, yes: Node, no: Node) -> list[tuple[bool, Node, Node]]:
        return [(branch, *pair) for branch, node in [(True, yes), (False, no)] for pair in self._pairs(node)]

    def _by_cases(self, node: Node) -> Node:
        """Take a test of the place out of a function: f(where(test, a, b)) is where(test, f(a), f(b))."""
        self._splits += 1
        parts = list(node.walk())
        tests = [p for p in parts if p.op in _TESTS and p.names.isdisjoint(self._variables | UNKNOWN)]
        if not tests or self._splits > _MAX_SPLITS or any(part.op == "nodal" for part in parts):
            raise Inseparable
        test = tests[-1]
        same = [other for other in tests if structure(other) == structure(test)]
        return Node("where", (test, *(_assuming(parts, same, truth) for truth in (1, 0))))


def _where(test: Node, node: Node, branch: bool) -> Node:
    zero = number(0)
    return Node("where", (test, node, zero) if branch else (test, zero, node))


def _product(left: list[tuple[Node, Node]], right: list[tuple[Node, Node]]) -> list[tuple[Node, Node]]:
    if len(left) * len(right) > _MAX_TERMS:
        raise Inseparable
    return [(_times(a, c), _times(b, d)) for a, b in left for c, d in right]


def _assuming(parts: list[Node], tests: list[Node], truth: int) -> Node:
    """Rebuild the last of `parts`, which follow their arguments, with the `tests` decided."""
    new = dict.fromkeys(tests, number(truth))
    for part in parts:
        if part not in new:
            args = tuple(new[arg] for arg in part.args)
            if part.op == "where" and args[0].op == "number":
                new[part] = args[1] if args[0].value else args[2]
            elif part.op == "*" and any(arg.is_zero for arg in args):
                new[part] = number(0)
            else:
                new[part] = part if args == part.args else Node(part.op, args)
    return new[parts[-1]]


def slope_names(nodes: Iterable[Node]) -> frozenset[str]:
    """Return the names on which the slopes in u of some affine expressions depend."""
    names: dict[Node, frozenset[str]] = {}
    seen: set[Node] = set()
    roots = list(nodes)
    for node in (part for root in roots for part in root.walk(seen)):
        if not node.order_in_u():
            names[node] = frozenset()
            continue
        factors = {"*": node.args, "/": node.args, "where": node.args[:1]}.get(node.op, ())
        names[node] = frozenset().union(
            *(names[arg] for arg in node.args), *(arg.names for arg in factors if not arg.order_in_u())
        )
    return frozenset().union(*(names[root] for root in roots))
