"""Splits C++ files into tokens. Macros are not expanded."""

import re
from dataclasses import dataclass
from typing import NamedTuple

_LEXEME = re.compile(
    r"""
      ^[ \t]*\#[ \t]*include[ \t]*(?:"(?P<include>[^"\n]*)"|<[^>\n]*>)
    | (?P<comment>//[^\n]*|/\*.*?\*/)
    | (?P<token>
          (?:u8|[uUL])?R"(?P<delimiter>[^(\s]*)\(.*?\)(?P=delimiter)"
        | "(?:\\.|[^"\\])*"
        | '(?:\\.|[^'\\])*'
        | \d[\w.']*
        | \w+
        | :: | -> | [=!<>]=
        | [^\s\\])
    """,
    re.VERBOSE | re.DOTALL | re.MULTILINE,
)


class Token(NamedTuple):
    text: str
    line: int


class Finding(NamedTuple):
    path: str
    line: int  # This is 0 if the finding is about a whole file or folder.
    message: str

    def __str__(self) -> str:
        return f"{self.path}{f':{self.line}' if self.line else ''}: {self.message}"


@dataclass
class Source:
    path: str  # The path is relative to the root of the repository.
    line_count: int
    tokens: list[Token]
    comments: list[Token]
    includes: list[Token]  # These are the names in quotes. Names in angle brackets are left out.


def parse(path: str, text: str) -> Source:
    source = Source(path, text.count("\n"), [], [], [])
    lists = {"token": source.tokens, "comment": source.comments, "include": source.includes}
    line, position = 1, 0
    for match in _LEXEME.finditer(text):
        line += text.count("\n", position, match.start())
        position = match.start()
        if match.lastgroup:
            lists[match.lastgroup].append(Token(match[match.lastgroup], line))
    return source
