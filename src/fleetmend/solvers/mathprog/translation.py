"""Pyomo's nonlinear expressions as those of a solver's library."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import pyomo.environ as pyo
from pyomo.core import expr as nodes
from pyomo.core.expr.numvalue import native_types

from fleetmend.core.formatting import shortened
from fleetmend.errors import InputError
from fleetmend.solvers.mathprog.program import Program, Terms


class Translator:
    """Builds on the operators of the library's ``columns``, and on its ``functions`` by Pyomo's names."""

    def __init__(
        self, title: str, program: Program, columns: list[Any], functions: Mapping[str, Callable[[Any], Any]]
    ) -> None:
        self._title = title
        self._program = program
        self._columns = columns
        exp = functions["exp"]
        log = functions["log"]
        self._functions: dict[str, Callable[[Any], Any]] = {
            "log10": lambda x: log(x) / math.log(10),
            "tan": lambda x: functions["sin"](x) / functions["cos"](x),
            "sinh": lambda x: (exp(x) - exp(-x)) / 2,
            "cosh": lambda x: (exp(x) + exp(-x)) / 2,
            "tanh": lambda x: 1 - 2 / (exp(2 * x) + 1),
            **functions,
        }
        self._walker = nodes.StreamBasedExpressionVisitor(exitNode=self._translated)

    def sum_of(self, terms: Terms) -> Any:
        return self._added([weight * self._walker.walk_expression(term) for weight, term in terms])

    def _added(self, terms: list[Any]) -> Any:
        return sum(terms)

    def _multiplied(self, left: Any, right: Any) -> Any:
        return left * right

    def _divided(self, numerator: Any, denominator: Any) -> Any:
        return numerator / denominator

    def _raised(self, base: Any, exponent: float) -> Any:
        return base**exponent

    def _translated(self, node: Any, args: list[Any]) -> Any:
        if type(node) in native_types:
            return float(node)
        if not node.is_expression_type():
            column = self._program.column_of.get(id(node))
            return float(pyo.value(node)) if column is None else self._columns[column]
        if node.is_named_expression_type():
            return args[0]
        if all(isinstance(arg, float) for arg in args):
            return float(pyo.value(node.create_node_with_local_data(tuple(args))))
        if isinstance(node, nodes.SumExpression):
            return self._added(args)
        if isinstance(node, nodes.NegationExpression):
            return -args[0]
        if isinstance(node, nodes.ProductExpression):
            return self._multiplied(*args)
        if isinstance(node, nodes.DivisionExpression):
            return self._divided(*args)
        if isinstance(node, nodes.PowExpression):
            return self._power(*args)
        if isinstance(node, nodes.UnaryFunctionExpression) and node.getname() in self._functions:
            return self._functions[node.getname()](args[0])
        raise self._refusal(f"it has nothing like {shortened(str(node), 100)}")

    def _power(self, base: Any, exponent: Any) -> Any:
        if isinstance(exponent, float):
            return self._raised(base, exponent)
        if isinstance(base, float) and base <= 0:
            raise self._refusal(f"it raises {base:g} to a variable power")
        logarithm = math.log(base) if isinstance(base, float) else self._functions["log"](base)
        return self._functions["exp"](exponent * logarithm)

    def _refusal(self, reason: str) -> InputError:
        return InputError(f"{self._title} cannot solve this model: {reason}")
