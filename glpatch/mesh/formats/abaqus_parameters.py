"""The values of an Abaqus deck's *PARAMETER lines, which stand in its text as <name>. Nothing is run."""

import ast
import math
import operator
import re
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress

type Value = int | float | str

PLACEHOLDER = re.compile(r"<\s*([^\W\d]\w*)\s*>")
_FUNCTIONS: dict[str, Callable[..., float]] = {
    name: getattr(math, name)
    for name in ("sin", "cos", "tan", "asin", "acos", "atan", "exp", "log", "log10", "sqrt", "pow")
} | {"abs": abs, "int": int, "float": float, "min": min, "max": max}
_EXACT = 2**53
"""Whole numbers stay whole below this. Beyond it they are floats, which cannot grow without bound."""


def _divide(top: float, bottom: float) -> float:
    if isinstance(top, int) and isinstance(bottom, int):
        if top % bottom:
            raise ValueError("Python 2 and 3 divide whole numbers differently, and Abaqus has used both")
        return top // bottom
    return top / bottom


def _power(base: float, exponent: float) -> float:
    value = math.pow(base, exponent)
    return int(value) if isinstance(base, int) and isinstance(exponent, int) and exponent >= 0 else value


_OPERATORS: dict[type, Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: _divide,
    ast.Pow: _power,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}


def evaluate(text: str, given: Mapping[str, Value]) -> dict[str, Value]:
    """Return the parameters that the lines of `text` assign, and those `given`, which prevail.

    One whose expression is more than arithmetic has no value, which matters only where it is used.
    """
    values = {"pi": math.pi, **given}
    lines = text.replace("\\\n", " ").split("\n")
    for found in filter(None, (re.match(r"\s*(\w+)\s*=(.*)", line) for line in lines)):
        if found[1] not in given:
            value = None
            errors = (SyntaxError, ValueError, TypeError, KeyError, ArithmeticError, RecursionError)
            with suppress(*errors), warnings.catch_warnings(action="ignore"):
                value = _value(ast.parse(found[2].strip(), mode="eval").body, values)
            values.pop(found[1], None)
            if value is not None:
                values[found[1]] = value
    return values


def _value(tree: ast.expr, values: Mapping[str, Value]) -> Value:
    match tree:
        case ast.Constant(value=int() | float() | str() as constant):
            return constant
        case ast.Name(id=name):
            return values[name]
        case ast.UnaryOp(op=op, operand=operand):
            function = _OPERATORS[type(op)]
            trees = [operand]
        case ast.BinOp(left=left, op=op, right=right):
            function = _OPERATORS[type(op)]
            trees = [left, right]
        case ast.Call(func=ast.Name(id=name), args=trees, keywords=[]):
            function = _FUNCTIONS[name]
        case _:
            raise ValueError("not arithmetic")
    arguments = [_value(argument, values) for argument in trees]
    if any(isinstance(argument, str) for argument in arguments):
        raise ValueError("not arithmetic")
    result = function(*arguments)
    return result if abs(result) < _EXACT else float(result)


def substituted(text: str, values: Mapping[str, Value]) -> str:
    """Replace each <name> that has a value."""
    return PLACEHOLDER.sub(lambda found: str(values.get(found[1], found[0])), text) if "<" in text else text
