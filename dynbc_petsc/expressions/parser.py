"""The grammar of expressions, read by precedence climbing."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping

from ..parallel.errors import InputError
from ..problem.checks import suggestion
from .graph import Graph
from .operations import COMPARISONS, FUNCTIONS, SYNONYMS
from .tables import Table
from .tokens import Token, error_at, tokenize

MAX_NESTING = 100
NUMBERS = {"pi": math.pi, "Pi": math.pi, "PI": math.pi, "π": math.pi, "e": math.e}

_CONDITIONAL, _OR, _AND, _NOT, _COMPARISON, _SUM, _PRODUCT, _SIGN, _POWER = range(1, 10)
_PRECEDENCE = {"if": _CONDITIONAL, "or": _OR, "and": _AND, **dict.fromkeys(COMPARISONS, _COMPARISON),
               "+": _SUM, "-": _SUM, "*": _PRODUCT, "/": _PRODUCT, "%": _PRODUCT, "^": _POWER}
_ADVICE = {"=": "write == to compare", "[": "only round brackets group", "{": "only round brackets group",
           ";": "commas separate arguments", "?": "write where(condition, a, b)", ")": "no '(' is open"}
_COMMA_IN_NUMBER = re.compile(r"(?<![\w.])[0-9]+(,)[0-9]+(?![0-9.])")


def parse(graph: Graph, text: str, names: Mapping[str, int], tables: Mapping[str, Table] | None = None) -> int:
    """Add `text` to the graph and give its node. `names` are the nodes of the named constants."""
    return _Parser(graph, text, names, tables or {}).whole()


class _Parser:
    def __init__(self, graph: Graph, text: str, names: Mapping[str, int], tables: Mapping[str, Table]) -> None:
        self.graph, self.text, self.names, self.tables = graph, text, names, tables
        self.remaining = tokenize(text)[::-1]
        self.depth = 0

    @property
    def next(self) -> Token:
        return self.remaining[-1]

    def whole(self) -> int:
        if self.next.kind == "end":
            raise InputError("the expression is empty")
        root = self.climb(_CONDITIONAL)
        if self.next.kind != "end":
            raise self.unexpected("an operator")
        return self.graph.as_number(root)

    def climb(self, weakest: int) -> int:
        """An operand, and all that follows it through operators at least as strong as `weakest`."""
        if self.depth > MAX_NESTING:
            raise error_at(self.text, self.next.start, f"the expression is nested more than {MAX_NESTING} deep")
        self.depth += 1
        left = self.operand()
        while _PRECEDENCE.get(self.next.text, 0) >= weakest:
            left = self.comparisons(left) if self.next.text in COMPARISONS else self.infix(left)
        self.depth -= 1
        return left

    def infix(self, left: int) -> int:
        symbol = self.remaining.pop().text
        if symbol == "if":
            condition = self.climb(_OR)
            self.expect("else")
            return self.graph.apply("where", condition, left, self.climb(_CONDITIONAL))
        if symbol == "^":
            return self.graph.apply("pow", left, self.climb(_POWER))
        return self.graph.apply("mod" if symbol == "%" else symbol, left, self.climb(_PRECEDENCE[symbol] + 1))

    def comparisons(self, left: int) -> int:
        """A chain such as 0 < x < 1 holds if each link does."""
        chain = None
        while self.next.text in COMPARISONS:
            symbol = self.remaining.pop().text
            right = self.climb(_SUM)
            link = self.graph.apply(symbol, left, right)
            chain, left = link if chain is None else self.graph.apply("and", chain, link), right
        return left if chain is None else chain

    def operand(self) -> int:
        if self.next.kind not in ("number", "name") and self.next.text not in ("(", "+", "-", "not", "if"):
            raise self.unexpected("a number, a name or '('")
        token = self.remaining.pop()
        if token.kind == "number":
            if math.isinf(float(token.text)):
                raise error_at(self.text, token.start, "the number is too large")
            return self.graph.number(float(token.text))
        match token.text:
            case "(":
                inside = self.climb(_CONDITIONAL)
                self.expect(")")
                return inside
            case "+":
                return self.climb(_SIGN)
            case "-":
                return self.graph.apply("negative", self.climb(_SIGN))
            case "not":
                return self.graph.apply("not", self.climb(_NOT))
        return self.call(token) if self.next.text == "(" else self.named(token)

    def named(self, token: Token) -> int:
        name, variables = token.text, self.graph.spellings
        if name in self.names:
            return self.names[name]
        if name in variables:
            return self.graph.variable(variables[name])
        if name in NUMBERS:
            return self.graph.number(NUMBERS[name])
        if is_function(name) or name in self.tables:
            raise error_at(self.text, token.start, f"'{name}' is a function; write {name}(…)")
        if len(name) > 1 and set(name) <= set(variables):
            hint = f" (did you mean '{'*'.join(name)}'?)"
        else:
            hint = suggestion(name.lower(), [*self.names, *variables, "pi", "e"])
        usable = ", ".join(dict.fromkeys(variables.values()))
        raise error_at(self.text, token.start,
                       f"unknown name '{name}'{hint}; use {usable}, pi, e or a name from [constants]")

    def call(self, token: Token) -> int:
        table = self.tables.get(token.text)
        if not table and not is_function(token.text):
            if token.text in (*self.names, *self.graph.spellings, *NUMBERS):
                raise error_at(self.text, self.next.start, f"'{token.text}' is not a function; write * to multiply")
            hint = suggestion(token.text.lower(), [*self.tables, *FUNCTIONS])
            raise error_at(self.text, token.start, f"unknown function '{token.text}'{hint}")
        function = SYNONYMS.get(token.text.lower(), token.text.lower())
        arguments: list[int] = []
        while not arguments or self.next.text == ",":
            self.remaining.pop()
            arguments.append(self.climb(_CONDITIONAL))
        end = self.next.start
        self.expect(")")
        wanted = 1 if table else len(FUNCTIONS[function].slopes)
        if len(arguments) > wanted and (comma := _COMMA_IN_NUMBER.search(self.text, token.start, end)):
            raise self.decimal_comma(comma, f"{token.text} has too many arguments: ")
        if len(arguments) != wanted:
            raise error_at(self.text, token.start,
                           f"{token.text} takes {wanted} argument{'s' * (wanted > 1)}, not {len(arguments)}")
        return self.graph.look_up(table, *arguments) if table else self.graph.apply(function, *arguments)

    def expect(self, symbol: str) -> None:
        if self.next.text != symbol:
            raise self.unexpected(f"'{symbol}'")
        self.remaining.pop()

    def unexpected(self, wanted: str) -> InputError:
        token = self.next
        if token.kind == "end":
            return error_at(self.text, token.start, f"the expression ends where {wanted} should follow")
        for comma in _COMMA_IN_NUMBER.finditer(self.text):
            if comma.start(1) == token.start:
                return self.decimal_comma(comma)
        if token.kind != "symbol" or token.text == "(":
            return error_at(self.text, token.start, f"an operator is missing before '{token.text}'; "
                                                    "write * to multiply")
        advice = f"; {_ADVICE[token.text]}" if token.text in _ADVICE and (token.text != ")" or not self.depth) else ""
        return error_at(self.text, token.start, f"found {token.text!r} where {wanted} should be{advice}")

    def decimal_comma(self, comma: re.Match[str], opening: str = "") -> InputError:
        return error_at(self.text, comma.start(1), opening + decimal_comma_advice(comma.group()))


def is_function(name: str) -> bool:
    return name.lower() in FUNCTIONS or name.lower() in SYNONYMS


def decimal_comma_advice(number: str) -> str:
    advice = f"{number} has a decimal comma; write {number.replace(',', '.')}"
    if re.fullmatch(r"[1-9][0-9]{0,2},[0-9]{3}", number):
        advice += ", or leave the comma out if it groups thousands"
    return advice
