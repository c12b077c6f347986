"""Finds each TRY whose early return can leak.

TRY returns from the middle of an expression. GCC cleans up a half-built object after an exception,
but not after such a return. So the members already built in a braced initializer or a lambda's
captures are never destroyed, and the memory of a new-expression is never freed. Function arguments
and other temporaries are destroyed properly.

Tokens do not tell an aggregate from a class with a constructor, nor which members come first, so
every braced initializer is rejected. Two more forms are left to the compilers. TRY does not compile
in a constructor's member initializers, because it returns a value. An aggregate initialized with
parentheses leaks, and looks like a call, but clang-tidy 14 rejects that syntax.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from source import Finding, Source

# A block that contains TRY has one of these tokens outside any inner brackets. No initializer has.
_STATEMENT_TOKENS = {";", "if", "for", "while", "switch", "try"}


@dataclass
class _Brackets:
    """A pair of brackets, and what has been seen directly inside it."""

    opener: str
    previous: str  # The token before the opener.
    parent: "_Brackets | None"
    follows_new: bool = False
    has_statement: bool = False
    has_assignment: bool = False
    # From `new` to the end of that expression, this counts the open template argument lists.
    new_depth: int | None = None

    def note(self, token: str) -> None:
        self.has_statement |= token in _STATEMENT_TOKENS
        self.has_assignment |= token == "="
        if token == "new":
            self.new_depth = 0
        elif self.new_depth is not None:
            self.new_depth += (token == "<") - (token == ">")
            if token in (";", "{") or (token == "," and self.new_depth == 0):
                self.new_depth = None

    def is_capture_list(self) -> bool:
        follows_operand = self.previous != "return" and (
            self.previous.isidentifier() or self.previous[-1] in ')]"'
        )
        return self.opener == "[" and (self.has_assignment or not follows_operand)


def _leaking_construct(brackets: _Brackets) -> str | None:
    """Names the construct that leaks, looking outward as far as the enclosing statement."""
    while brackets.parent:
        if brackets.opener == "{":
            if not brackets.has_statement:
                return "a braced initializer"
            # A statement expression, ({ ... }), is still a part of the expression around it.
            if brackets.previous != "(":
                return None
        elif brackets.is_capture_list():
            return "a lambda's captures"
        elif brackets.opener == "(" and brackets.follows_new:
            return "a new-expression"
        brackets = brackets.parent
    return None


def check(sources: list[Source]) -> Iterator[Finding]:
    for source in sources:
        current = _Brackets("", "", None)
        uses = []
        previous = ";"
        for text, line in source.tokens:
            current.note(text)
            if text == "TRY":
                uses.append((line, current))
            elif text in ("(", "[", "{"):
                current = _Brackets(text, previous, current, current.new_depth is not None)
            elif text in (")", "]", "}"):
                current = current.parent or current
            previous = text
        for line, brackets in uses:
            if construct := _leaking_construct(brackets):
                message = f"TRY inside {construct} can leak; put its value in a variable first"
                yield Finding(source.path, line, message)
