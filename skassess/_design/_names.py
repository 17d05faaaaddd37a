"""Column names in formulas, swapped for neutral identifiers.

A formula is the user's own code, but a column name may come from anyone's file. Only the
identifiers reach formulaic, so a name is never evaluated and may hold any character.
"""

import keyword
import re
from collections.abc import Collection
from dataclasses import dataclass, field

from skassess._errors import InputError, suggest

_TOKEN = re.compile(
    r"""`(?P<ticked>[^`]*)`
    | Q\(\s*(?P<quote>["'])(?P<quoted>.*?)(?P=quote)\s*\)
    | (?P<text>"[^"]*"|'[^']*')
    | (?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)
    | (?P<name>[^\W\d][\w.\u0300-\u036f]*)
    | (?P<other>\*\*|.)""",
    re.VERBOSE | re.DOTALL,
)
_ALIAS = re.compile(r"\b_[vc](\d+)_\b")
_FACTORS = {"C", "factor", "as.factor"}
_KNOWN = {"np", "contr", "Treatment", "Sum", "Helmert", "Diff", "Poly", "float", "int", "bool"}


@dataclass
class Aliases:
    """The columns that a formula uses. ``_v3_`` is column 3 as a number or category, and
    ``_c3_`` the same column as labels, so that ``C(id)`` keeps large integers exact."""

    known: Collection[str]
    user: str
    columns: list[str] = field(default_factory=list)

    def encode(self, text: str) -> str:
        """One part of a formula with identifiers for its columns, and ``**`` for powers."""
        out: list[str] = []
        in_code: list[bool] = []  # for each open bracket, whether Python evaluates its content
        last = ""  # the kind of the last token: "column", "function", "factor", or its text
        before_bracket = ""
        for token in _TOKEN.finditer(text):
            piece, rest = token[0], text[token.end() :].lstrip()
            kind = piece
            name = token["ticked"] if token["ticked"] is not None else token["quoted"]
            if name is None and token["name"] and last != ".":
                name, piece, kind = self._classify(piece, rest, any(in_code))
            elif name is not None:
                piece = ""
            if name is not None:
                as_labels = last == "(" and before_bracket == "factor" and rest[:1] in ",)"
                piece, kind = self._alias(name, as_labels) + piece, kind if piece else "column"
            elif piece in ("(", "{", "["):
                in_code.append(piece != "(" or last in ("function", "factor"))
                before_bracket = last
            elif piece in (")", "}", "]") and in_code:
                kind = "column" if in_code.pop() else piece
            elif piece in ("^", "**"):
                if not any(in_code) and last == "column":
                    raise InputError(
                        f'{self.user}: in "{text.strip()}", a power outside I() is not a '
                        "power. Write it as I(x^2), or an interaction as a:b."
                    )
                piece = "**"
            elif piece == "`":
                raise InputError(
                    f'{self.user}: "{text.strip()}" has a backtick that is not closed.'
                )
            out.append(piece)
            last = last if piece.isspace() else kind
        return "".join(out).strip()

    def _classify(self, word: str, rest: str, in_code: bool) -> tuple[str | None, str, str]:
        """The column that a bare word names (if any), the text that stays, and its kind."""
        head = word.split(".")[0]
        if rest.startswith("("):
            if word in _FACTORS:
                return None, "C", "factor"
            if head != word and head in self.known and head not in _KNOWN:
                return head, word[len(head) :], "function"
            return None, word, "function"
        if in_code and rest.startswith("=") and not rest.startswith("=="):
            return None, word, "keyword"
        if word in self.known:
            return word, "", "column"
        if in_code and (head in _KNOWN or keyword.iskeyword(word)):
            return None, word, "keyword"
        if in_code and head in self.known and word.split(".")[1] in ("dt", "str", "cat", "values"):
            return head, word[len(head) :], "column"
        return word, "", "column"

    def _alias(self, name: str, as_labels: bool) -> str:
        if name not in self.known:
            odd = any(not str(column).replace(".", "_").isidentifier() for column in self.known)
            hint = " Put a name with spaces or symbols in backticks." if odd else ""
            raise InputError(f'{self.user}: no column "{name}". {suggest(name, self.known)}{hint}')
        if name not in self.columns:
            self.columns.append(name)
        return f"_{'c' if as_labels else 'v'}{self.columns.index(name)}_"

    def used(self, code: str) -> dict[str, str]:
        """The column behind each identifier in encoded text."""
        return {match[0]: self.columns[int(match[1])] for match in _ALIAS.finditer(code)}

    def decode(self, code: str) -> str:
        """Encoded text with the columns' own names."""
        return _ALIAS.sub(lambda m: self.columns[int(m[1])], code)


def split_outside_brackets(text: str, separator: str) -> list[str]:
    """Split on a character wherever it stands outside brackets, quotes and backticks."""
    parts, depth, start = [], 0, 0
    for token in _TOKEN.finditer(text):
        depth += (token[0] in ("(", "[", "{")) - (token[0] in (")", "]", "}"))
        if token[0] == separator and depth == 0:
            parts.append(text[start : token.start()].strip())
            start = token.end()
    return [*parts, text[start:].strip()]


def quote(name: str) -> str:
    """A column's name as a formula spells it."""
    if name.isidentifier() and not keyword.iskeyword(name):
        return name
    if "`" not in name:
        return f"`{name}`"
    for mark in "\"'":
        if mark not in name:
            return f"Q({mark}{name}{mark})"
    raise InputError(f"The column name {name!r} holds every kind of quote. Rename the column.")
