"""What one command of a log does to the macros and the data, or which regression it runs."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from bridges.stata._command import COMMANDS
from bridges.stata._dataset import SAMPLE, Dataset, Values
from bridges.stata._errors import MAX_COMMAND_LENGTH, shorten
from bridges.stata._log import LogEntry
from bridges.stata._macros import Macros
from bridges.stata._session import Session
from bridges.stata._sources import LOADS, SAVES, Sources, split_source
from bridges.stata._statement import split_prefixes
from bridges.stata._table import Table
from bridges.stata._text import STRING, spell_out

# They leave the data alone and print one table, which helps to share out a loop's tables.
_OTHER_ESTIMATORS = (
    "PROBit LOGIt logistic ologit oprobit mlogit poisson nbreg tobit glm newey prais qreg mixed "
    "xtivreg xtivreg2 xtlogit xtpoisson xtscc ppmlhdfe ivprobit heckman lincom nlcom margins"
)
_KEEP_RESULTS = "Generate replace LOCal GLobal DIsplay SCAlar"
_SET_MACROS = "unab gettoken MAcro args tokenize"
_HIDE_COMMANDS = "run do include if else while mata"


@dataclass(frozen=True)
class Step:
    """An estimation command with its macros written out, or a table whose command is not known.

    ``doubt`` says why ``data`` or ``command`` may not be what Stata had, and ``obstacle`` why the
    command cannot be rerun at all. Each is ``""`` if there is no such reason.
    """

    line: int
    command: str
    tables: tuple[Table, ...]
    data: Dataset
    doubt: str = ""
    obstacle: str = ""


RowsUsed = Callable[[Step], Values | None]


class Interpreter:
    """``rows_used`` gives the positions of the rows that a step uses, for ``e(sample)``."""

    def __init__(self, session: Session, sources: Sources, rows_used: RowsUsed) -> None:
        self.session, self.sources, self.macros = session, sources, Macros()
        self.programs: set[str] = set()
        self._rows_used = rows_used
        self._last: Step | None = None

    @property
    def data(self) -> Dataset:
        return self.session.state.data

    def run(self, entry: LogEntry, doubt: str) -> Iterator[Step]:
        """``doubt`` says why it is not known whether, or how often, the command ran."""
        if len(entry.command) > MAX_COMMAND_LENGTH:
            self.lose_track(f"the command on line {entry.line} is too long to follow")
            entry = replace(entry, command=shorten(entry.command), error=None)
        text, unsure = self.macros.expand(entry.command, self.data)
        prefixes, word, rest = split_prefixes(text)
        if not spell_out(word, _KEEP_RESULTS):
            self.macros.results.clear()
        self._mark_sample(SAMPLE in text)
        if entry.tables or spell_out(word, f"{COMMANDS} {_OTHER_ESTIMATORS}"):
            self.session.sort_for(prefixes, entry.line)
            self.sources.in_use = True
            doubt = unsure or ("" if entry.tables else doubt) or self.session.doubt_about(rest)
            obstacle = "" if text else "The log does not show the command of this table."
            if entry.error:
                obstacle = f"It failed in Stata too, with r({entry.error})."
            self._last = Step(entry.line, text, entry.tables, self.data, doubt, obstacle)
            yield self._last
        elif not entry.error and text not in ("", "}") and word not in self.programs:
            self._follow(entry, text, doubt, unsure)
        if word in self.programs or (entry.tables and spell_out(word, _HIDE_COMMANDS)):
            self.lose_track(f'the log does not show what "{word}" did on line {entry.line}')

    def after(self, entry: LogEntry) -> None:
        """Follow what Stata reports between commands."""
        for _ in range(entry.output.count("end of do-file")):
            self.macros.leave_do_file()
            if self.session.preserved:
                self.session.lose("a do-file ended while data were preserved")
        if re.search(r"(?m)^ ?(closed|paused) on:", entry.output):
            self.lose_track(f"the log stops for a time after line {entry.line}")

    def lose_track(self, why: str) -> None:
        self.session.lose(why)
        self.macros.distrust(why)

    def _follow(self, entry: LogEntry, text: str, doubt: str, unsure: str) -> None:
        """``doubt`` is about whether the command ran, and ``unsure`` about its macros."""
        prefixes, word, rest = split_prefixes(text)
        session, macros, either = self.session, self.macros, doubt or unsure
        what = f'"{shorten(text, 50)}" on line {entry.line} was not followed'
        if kind := spell_out(word, "LOCal GLobal"):
            computed = session.doubt_about(rest.partition("=")[2]) if "=" in rest else ""
            macros.define(rest, kind == "global", self.data, either or computed)
        elif word in ("tempvar", "tempname", "tempfile"):
            for name in rest.split():
                macros.set(name, f"__{name}")
        elif spell_out(word, "SUmmarize") and not {"by", "bysort"} & set(prefixes):
            macros.summarize(rest, self.data, either or session.doubt_about(rest))
        elif word == "levelsof":
            macros.list_levels(rest, self.data, either or session.doubt_about(rest))
        elif spell_out(word, _SET_MACROS):
            macros.distrust(what)
        elif spell_out(word, SAVES):
            state = replace(session.state, doubt=session.state.doubt or doubt)
            temporary = split_source(text)[0].startswith("__")
            self.sources.save(split_source(entry.command)[0], state, temporary)
        elif spell_out(word, LOADS):
            file, selection = split_source(entry.command)
            session.state, self._last = self.sources.load(file, entry.line), None
            if doubt or selection or re.search(r"\s(if|in)\s|range\(", re.sub(STRING, "", rest)):
                session.lose(doubt or what)
        elif word in ("do", "include") and not prefixes:  # Stata echoes the file's commands
            if word == "do":
                macros.enter_do_file()
        elif not word or spell_out(word, _HIDE_COMMANDS):
            self.lose_track(what)
        else:
            if spell_out(word, "ESTimates") and rest.startswith(("res", "use")):
                self._last = None
            session.run(entry.line, prefixes, word, rest, either)

    def _mark_sample(self, needed: bool) -> None:
        """Give the data a column for ``e(sample)``, for the length of one command."""
        frame, last = self.data.frame, self._last
        if SAMPLE in frame.columns:
            frame = frame.drop(columns=SAMPLE)
        if needed and last and not last.doubt and (rows := self._rows_used(last)) is not None:
            frame = frame.assign(**{SAMPLE: frame.index.isin(last.data.frame.index[rows])})
        self.session.state = replace(self.session.state, data=replace(self.data, frame=frame))
