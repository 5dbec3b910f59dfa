"""Parsing the quantities that are formulas."""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from glpatch.case.expressions import AXES, UNKNOWN, Node, Parser, identifier
from glpatch.case.quantity_table import QuantityTable
from glpatch.common.errors import InputError, concerning


def parse_formulas(
    tables: Sequence[QuantityTable], variables: Collection[str], defines: Mapping[str, Any]
) -> dict[int, tuple[Node, dict[str, int]]]:
    """Parse each formula, with any others that it uses written out.

    Args:
        tables: All the quantities.
        variables: The names of the random ones.
        defines: The domain's definitions, and the fixed variables.

    Returns:
        By the number of its quantity, the expression and the number of each quantity that it names.
    """
    spellings = [identifier(re.sub(r"\W+", "_", table.name)) for table in tables]
    counts = Counter(
        [*spellings, *map(identifier, [*variables, *defines]), *AXES, "u", "ux", "uy", "uz", "pi"]
    )
    ambiguous = {name for name in spellings if counts[name] > 1}
    numbers = {name: i for i, name in enumerate(spellings) if name not in ambiguous}
    texts = {name: tables[i].formula for name, i in numbers.items() if tables[i].kind == "formula"}
    texts |= {name: text for name, text in defines.items() if identifier(name) not in ambiguous}
    parser = Parser(3, [*variables, *(name for name in spellings if name not in texts)], texts)
    formulas = {}
    for number, table in enumerate(tables):
        if table.kind != "formula":
            continue
        with concerning(f"quantity '{table.name}'"), concerning("formula"):
            node = parser.parse(table.formula)
            for name in sorted(ambiguous.intersection(map(identifier, node.names))):
                raise InputError(f"'{name}' is the name of a quantity and of something else. Rename one")
            if node.groups or not node.names.isdisjoint([*AXES, *UNKNOWN]):
                raise InputError("it can use other quantities and the variables, but not u or the place")
        formulas[number] = node, {name: numbers[name] for name in sorted(node.names) if name in numbers}
    return formulas
