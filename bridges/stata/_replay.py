"""A log replayed on a data frame: each regression, with the data as they stood when it ran."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bridges.stata._changes import variables
from bridges.stata._dataset import Dataset, with_clock_times
from bridges.stata._errors import MAX_NESTING, StataError
from bridges.stata._evaluate import evaluate_once
from bridges.stata._interpreter import Interpreter, RowsUsed, Step
from bridges.stata._log import LogEntry, opens_loop, opens_program
from bridges.stata._macros import Held, unquote
from bridges.stata._session import Session, State
from bridges.stata._sources import Sources
from bridges.stata._statement import split_prefixes
from bridges.stata._text import STRING, parse_numbers, spell_out

MAX_LOOP_COMMANDS = 20_000

_FOREACH = re.compile(r"(?P<name>\w+)\s+(?:in\b|of\s+(?P<kind>\w+))(?P<list>.*)\{")
_FORVALUES = re.compile(r"(?P<name>\w+)\s*=(?P<list>.*)\{")
_CONDITION = re.compile(r"(?P<otherwise>else\b\s*)?(?:if\b(?P<test>.*))?\{")


def replay(
    entries: Sequence[LogEntry], frame: pd.DataFrame, path: str | None, rows_used: RowsUsed
) -> Iterator[Step]:
    """The regressions of a log. ``path`` is the file that ``frame`` was read from, if any."""
    given = State(Dataset(_as_stored(frame)))
    sources = Sources((entry.command for entry in entries), given, path)
    return _Blocks(Interpreter(Session(given), sources, rows_used)).run(entries, "", 0, False)


def _as_stored(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame with single precision where its values suggest that Stata stored them so."""
    frame = with_clock_times(frame.reset_index(drop=True), frame.attrs.get("formats", {}))
    frame.attrs = {}
    for j, (_, column) in enumerate(frame.items()):
        if column.dtype == np.float64 and column.abs().max() < 1e38 and (column % 1 > 0).any():
            single = column.astype(np.float32)
            if np.array_equal(single, column, equal_nan=True):
                frame.isetitem(j, single)
    return frame


class _Blocks:
    """Loops, branches and other braces."""

    def __init__(self, interpreter: Interpreter) -> None:
        self.stata = interpreter
        self.budget = MAX_LOOP_COMMANDS

    def run(
        self, entries: Sequence[LogEntry], doubt: str, depth: int, looping: bool
    ) -> Iterator[Step]:
        """``doubt`` says why it is not known whether, or how often, these commands ran."""
        ends, position = _block_ends(entries), 0
        taken: bool | None = None  # whether a branch of the last "if" ran, if that is known
        while position < len(entries):
            end = ends.get(position, position)
            head, body, tail = entries[position], entries[position + 1 : end], entries[end]
            steps: Iterable[Step] = ()
            if end == position:
                yield from self.stata.run(head, doubt)
            elif opens_program(head.command):
                self.stata.programs.update(head.command.partition(",")[0].split()[-1:])
            elif depth >= MAX_NESTING:
                self.stata.lose_track(f"line {head.line} is nested over {MAX_NESTING} deep")
            elif opens_loop(head.command):
                steps = self._loop(head, body, doubt, depth + 1)
            else:
                runs, taken = self._branch(head, taken)
                unsure = (
                    "" if runs else f"it is not known whether the block on line {head.line} ran"
                )
                if runs is not False or any(entry.tables for entry in body):
                    steps = self.run(body, doubt or unsure, depth + 1, looping)
            if _is_silent(head.command):
                steps = (replace(step, command=f"quietly {step.command}") for step in steps)
            if end > position and not looping and (tail.tables or opens_loop(head.command)):
                steps = self._share_out(list(steps), head, tail)
            yield from steps
            if not looping:
                self.stata.after(tail)
            position = end + 1

    def _branch(self, head: LogEntry, taken: bool | None) -> tuple[bool | None, bool | None]:
        """Whether a block ran, and whether any branch has; None for what is not known."""
        text, doubt = self.stata.macros.expand(head.command, self.stata.data)
        prefixes, word, rest = split_prefixes(text)
        match = _CONDITION.fullmatch(f"{word} {rest}".strip())
        if not match or "capture" in prefixes:  # capture stops at the first error, in silence
            return None, None
        if match["otherwise"] and taken is not False:
            return (False if taken else None), taken
        test = match["test"] or "1"
        try:
            holds = evaluate_once(test, self.stata.data) != 0
        except StataError:
            return None, None
        reads_data = re.search(r"[^\W\d]", re.sub(STRING, "", test))
        return (
            (None, None)
            if doubt or (reads_data and self.stata.session.doubt_about(test))
            else (holds, holds)
        )

    def _loop(
        self, head: LogEntry, body: Sequence[LogEntry], doubt: str, depth: int
    ) -> Iterator[Step]:
        text, unsure = self.stata.macros.expand(head.command, self.stata.data)
        _, word, rest = split_prefixes(text)
        match = (
            None
            if word == "while"
            else (_FOREACH if word == "foreach" else _FORVALUES).fullmatch(rest)
        )
        values, listed = self._values(match) if match else ([], "it has no list")
        self.budget -= len(values) * max(len(body), 1)
        if self.budget < 0 or (not values and (unsure or listed)):
            # One pass in doubt marks all that the loop may have changed.
            values, unsure = [""], f"the loop on line {head.line} was not followed"
        for value in values:
            if match:
                self.stata.macros.set(match["name"], value, unsure or listed)
            yield from self.run(body, doubt or unsure or listed, depth, True)

    def _values(self, match: re.Match[str]) -> tuple[list[str], str]:
        """What a loop runs over, and a reason to doubt that."""
        kind = spell_out(match.groupdict().get("kind", "num") or "", "LOCal GLObal VARlist NUMlist")
        held: Held = match["list"].strip(), ""
        try:
            if kind == "numlist":
                return [str(number) for number in parse_numbers(held[0])], ""
            if kind == "varlist":
                return variables(held[0], self.stata.data), self.stata.session.doubt_about(held[0])
        except StataError as error:
            return [], str(error)
        if kind:
            held = self.stata.macros.get("$" * (kind == "global") + held[0])
        return [unquote(word) for word in re.findall(rf"{STRING}|\S+", held[0])], held[1]

    def _share_out(self, steps: list[Step], head: LogEntry, tail: LogEntry) -> Iterator[Step]:
        """Stata prints a loop's tables without their commands, so pair them up in order."""
        if tail.error:
            self.stata.lose_track(f"the block on line {head.line} stopped with an error")
        loud = [step for step in steps if not _is_silent(step.command)]
        if len(loud) == len(tail.tables) and not tail.error:
            tables = {id(step): (table,) for step, table in zip(loud, tail.tables, strict=True)}
            yield from (replace(step, tables=tables.get(id(step), ())) for step in steps)
            return
        why = f"The output of the block on line {head.line} cannot be paired with its commands."
        for table in tail.tables:
            yield Step(table.line, head.command, (table,), self.stata.data, obstacle=why)
        if not tail.tables:
            yield from (replace(step, obstacle=why) for step in steps)


def _is_silent(command: str) -> bool:
    prefixes = split_prefixes(command)[0]
    return bool({"quietly", "capture"} & set(prefixes)) and "noisily" not in prefixes


def _block_ends(entries: Sequence[LogEntry]) -> dict[int, int]:
    """Where each block ends, by where it starts. Stata does not echo the end of a quiet one."""
    ends: dict[int, int] = {}
    opened: list[int] = []
    program = None
    for position, entry in enumerate(entries):
        if program is not None:
            if entry.command == "end":
                ends[program], program = position, None
        elif opens_program(entry.command) and not entry.error:
            program = position
        elif entry.command == "}" and opened:
            ends[opened.pop()] = position
        elif entry.command.endswith("{"):
            opened.append(position)
    return ends
