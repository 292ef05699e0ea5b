"""Cuts an expression into numbers, names and symbols, and points at a place in it."""

from __future__ import annotations

import re
from typing import NamedTuple

from ..parallel.errors import InputError

MAX_LENGTH = 10_000
NAME = r"[^\W\d²³][^\W²³]*"
_TOKEN = re.compile(rf"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+−]?[0-9]+)?)|(?P<name>{NAME})"
                    r"|(?P<symbol>\*\*|[<>=!]=|&&|\|\||\S)")
_SPELLINGS = {"**": "^", "−": "-", "–": "-", "·": "*", "⋅": "*", "×": "*", "≤": "<=", "≥": ">=", "≠": "!=",
              "&&": "and", "&": "and", "||": "or", "|": "or", "!": "not"}
KEYWORDS = ("and", "or", "not", "if", "else")


class Token(NamedTuple):
    kind: str  # "number", "name", "symbol" or "end"
    text: str
    start: int


def tokenize(text: str) -> list[Token]:
    if len(text) > MAX_LENGTH:
        raise InputError(f"the expression has {len(text):,} characters; the limit is {MAX_LENGTH:,}")
    tokens = []
    for match in _TOKEN.finditer(text):
        kind, word, start = str(match.lastgroup), match.group(), match.start()
        if word in ("²", "³"):
            tokens += [Token("symbol", "^", start), Token("number", "2" if word == "²" else "3", start)]
        elif word.lower() in KEYWORDS:
            tokens.append(Token("symbol", word.lower(), start))
        else:
            tokens.append(Token(kind, _SPELLINGS.get(word, word).replace("−", "-"), start))
    return [*tokens, Token("end", "", len(text.rstrip()))]


def error_at(text: str, position: int, complaint: str) -> InputError:
    """An error that shows the text around `position`, with a caret under it."""
    first, last = max(0, position - 50), position + 30
    before = ("…" if first else "") + text[first:position]
    after = text[position:last] + ("…" if last < len(text) else "")
    line = "".join(character if character.isprintable() else " " for character in before + after)
    return InputError(f"{complaint}\n    {line}\n    {' ' * len(before)}^")
