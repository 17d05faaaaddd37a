"""Macros and the results of ``summarize``, as far as a log shows what they hold."""

import re

import pandas as pd

from bridges.stata._changes import variables
from bridges.stata._dataset import Dataset, require_numbers, to_values
from bridges.stata._errors import MAX_COMMAND_LENGTH, MAX_NESTING, StataError, check_count, shorten
from bridges.stata._evaluate import evaluate_once, select
from bridges.stata._statement import parse_statement
from bridges.stata._text import spell_out

_INNERMOST = re.compile(
    r"""`(?!")(?P<local>[^`']{0,500})'
    | \$\{(?P<braced>\w+)\}
    | \$(?P<bare>[^\W\d]\w*)(?![\w`])""",
    re.VERBOSE,
)
_RESULT = re.compile(r"\br\(\w+\)")
_DEFINITION = re.compile(r"(?P<step>\+\+|--)?(?P<name>\w+)\s*(?P<how>[=:]?)\s*(?P<value>.*)")
_STATISTICS = {"N": "count", "Var": "var", "sd": "std"} | {
    name: name for name in ("mean", "min", "max", "sum")
}

Held = tuple[str, str]  # text and, if that may be wrong, why


class Macros:
    """A global's key starts with ``$``. Each do-file has its own locals."""

    def __init__(self) -> None:
        self._globals: dict[str, Held] = {}
        self._locals: list[dict[str, Held]] = [{}]
        self.results: dict[str, Held] = {}

    def _scope(self, key: str) -> dict[str, Held]:
        if key.startswith("r("):
            return self.results
        return self._globals if key.startswith("$") else self._locals[-1]

    def set(self, key: str, text: str, doubt: str = "") -> None:
        self._scope(key)[key] = text, doubt

    def get(self, key: str) -> Held:
        """As in Stata, a macro that is not defined is empty. It may predate the log, though."""
        written = shorten(key if key.startswith("$") else f"`{key}'")
        return self._scope(key).get(key, ("", f"the log does not show what {written} holds"))

    def enter_do_file(self) -> None:
        self._locals.append({})

    def leave_do_file(self) -> None:
        self._locals = self._locals[:-1] or [{}]

    def distrust(self, why: str) -> None:
        for scope in (self._globals, self._locals[-1]):
            scope.update({key: (text, doubt or why) for key, (text, doubt) in scope.items()})

    def expand(self, text: str, data: Dataset) -> Held:
        """Text with its macros written out, and a reason to doubt that, or ``""``."""
        doubts, growth = [], 0

        def macro(match: re.Match[str]) -> str:
            nonlocal growth
            name = match["braced"] or match["bare"]
            key = f"${name}" if name else match["local"]
            held, doubt = _computed(key[1:], data) if key.startswith("=") else self.get(key)
            growth += len(held)
            if growth > MAX_COMMAND_LENGTH:
                held, doubt = "", "its macros are too long"
            doubts.append(doubt)
            return held

        def result(match: re.Match[str]) -> str:
            held, doubt = self.results.get(match[0], ("", ""))
            doubts.append(doubt)
            return f"({held})" if held else match[0]

        for _ in range(MAX_NESTING):
            text, n_replaced = _INNERMOST.subn(macro, text)
            if not n_replaced:
                break
        text = _RESULT.sub(result, text)
        return text, next(filter(None, doubts), "")

    def define(self, text: str, is_global: bool, data: Dataset, doubt: str) -> None:
        """Follow what stands after ``local`` or ``global``."""
        match = _DEFINITION.fullmatch(text)
        if not match:
            return
        key, value, problem = "$" * is_global + match["name"], match["value"], ""
        if match["step"]:
            held, earlier = self.get(key)
            value, problem = _computed(f"{held} {match['step'][0]} 1", data)
            problem = earlier or problem
        elif match["how"] == "=":
            value, problem = _computed(value, data)
        elif match["how"] == ":":
            value, problem = "", f'the macro function in "{shorten(text)}" was not followed'
        else:
            value = unquote(value)
        self.set(key, value, doubt or problem)

    def summarize(self, text: str, data: Dataset, doubt: str) -> None:
        """Keep what ``summarize`` leaves in ``r()``."""
        try:
            values = _last_variable(text, data, "Detail MEANonly")
        except StataError:
            return
        for name, statistic in _STATISTICS.items():
            self.set(f"r({name})", _written(values.agg(statistic)), doubt)
        self.set("r(p50)", _written(values.median()), doubt)

    def list_levels(self, text: str, data: Dataset, doubt: str) -> None:
        """Follow ``levelsof`` for a numeric variable."""
        try:
            values = _last_variable(text, data, "Local").drop_duplicates().sort_values()
            check_count(len(values))
            levels = " ".join(map(_written, values))
        except StataError:
            levels, doubt = "", f'"levelsof {shorten(text)}" was not followed'
        for key in [
            "r(levels)",
            *re.findall(r"\bl[a-z]{0,4}\s*\(\s*(\w+)", text.partition(",")[2]),
        ]:
            self.set(key, levels, doubt)


def unquote(text: str) -> str:
    if text.startswith('`"') and text.endswith("\"'"):
        return text[2:-2]
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] == '"' else text


def _last_variable(text: str, data: Dataset, options: str) -> pd.Series:
    """The values, in the rows selected, of the last variable that a command names."""
    statement = parse_statement(text)
    names = variables(statement.body, data)
    if (
        not names
        or statement.weight
        or not all(spell_out(w, options) for w, _ in statement.options)
    ):
        raise StataError("Only a plain list of variables is followed.")
    values = require_numbers(to_values(data.column(names[-1])), names[-1])
    return pd.Series(values[select(statement.condition, statement.rows, data)]).dropna()


def _written(number: float) -> str:
    return repr(float(number)).removesuffix(".0").replace("nan", ".")


def _computed(expression: str, data: Dataset) -> Held:
    try:
        value = evaluate_once(expression, data)
    except StataError:
        return "", f'the value of "{shorten(expression)}" is not known'
    return value if isinstance(value, str) else _written(value), ""
