"""The data in Stata's memory as a log goes on, and every reason to doubt our copy of them."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from bridges.stata._changes import ASSIGNMENT, CHANGES, Change, group_codes, variables
from bridges.stata._dataset import Dataset, Values, stands_for
from bridges.stata._errors import StataError, shorten
from bridges.stata._statement import Statement, parse_statement
from bridges.stata._text import NAME, spell_out

_ORDER = "_n"  # the order of the rows, doubted like a variable
_FOLLOWED = (
    "Generate replace egen keep drop REName order TAbulate ENCode SOrt xtset tsset iis tis "
    "preserve restore"
)
# Not followed, but they touch only the variables that they name.
_BY_NAME = (
    "predict recode DECode destring tostring xtile pctile winsor winsor2 mvencode mvdecode "
    "clonevar split separate recast gegen"
)
_HARMLESS = (
    "about assert bcal browse cd ci clear cls codebook compress CONFirm CORrelate COUnt cmdlog "
    "CREturn Describe DIsplay ds dir ERETurn erase ESTimates estadd estat estout estpost esttab "
    "eststo export file FORMat fre GRaph HISTogram hausman Help inspect isid kdensity LAbel line "
    "lincom List log lookfor ls marginsplot MATrix mdesc misstable mkdir mkmat net NOTEs "
    "numlabel OUTSheet outreg outreg2 PRogram putdocx putexcel putpdf pwcorr pwd RETurn rm "
    "rvfplot SCAlar SCatter SEt ssc SUmmarize tab1 tab2 table tabstat TEst testnl testparm timer "
    "translate ttest tsline TWoway unique distinct VERSion which xtdescribe xtline xtsum xttab "
    "binscatter coefplot boottest vif hettest ovtest adopath sysdir exit"
)


@dataclass(frozen=True)
class State:
    """The data, a reason to doubt all of them, and reasons to doubt single variables."""

    data: Dataset
    doubt: str = ""
    doubtful: dict[str, str] = field(default_factory=dict)
    sorted_by: tuple[str, ...] = ()


class Session:
    """Follows the commands that it can, and records doubts for those that it cannot."""

    def __init__(self, state: State) -> None:
        self.state = state
        self.preserved: State | None = None
        self.default_type = "float"

    def doubt_about(self, text: str) -> str:
        """Why what follows a command's name may not mean here what it meant in Stata, or ``""``."""
        state = self.state
        if state.doubt or not state.doubtful:
            return state.doubt
        try:
            parts = parse_statement(text)
        except StataError:
            return next(iter(state.doubtful.values()))
        arguments = (argument for _, argument in parts.options)
        text = " ".join([parts.body, parts.condition, parts.weight, *arguments])
        words = {*re.findall(NAME, text), *re.findall(r"[\w*?~]+", parts.body)} - {"*"}
        words |= {*self._names(re.findall(rf"(?<!\w){NAME}\s*-\s*{NAME}", text))}
        words |= {name for name in (state.data.panel, state.data.time) if name}
        if parts.rows or "[" in text:
            words.add(_ORDER)
        columns = state.data.frame.columns
        for name, why in state.doubtful.items():
            if name in words or any(stands_for(w, name) for w in words if w not in columns):
                return why
        return ""

    def lose(self, why: str) -> None:
        self.state = replace(self.state, doubt=self.state.doubt or why)

    def run(self, line: int, prefixes: dict[str, str], word: str, rest: str, doubt: str) -> None:
        """Follow a command. ``doubt`` says why its text, or that it ran at all, is uncertain."""
        name = spell_out(word, f"{_FOLLOWED} {_BY_NAME}")
        harmless = spell_out(word, _HARMLESS) and not re.match(r"obs\b", rest)
        if name == "tabulate" and not re.search(r"[,\s]g\w*\s*\(", rest):
            name, harmless = None, True
        if spell_out(word, "SEt") and (chosen := re.match(r"ty\w*\s+(float|double)", rest)):
            self.default_type = chosen[1]
        what = f'"{shorten(f"{word} {rest}", 50)}" on line {line} was not followed'
        if harmless or (name == "drop" and rest == "_all"):
            self.sort_for(prefixes, line)
        elif name is None:
            self.lose(what)
        else:
            try:
                self._follow(name, rest, self.sort_for(prefixes, line), line, prefixes, doubt)
            except StataError as error:
                if not (name == "drop" and "capture" in prefixes and "No variable" in str(error)):
                    self._distrust(name, rest, what)

    def sort_for(self, prefixes: dict[str, str], line: int) -> Values | None:
        """Sort as a ``by`` prefix asks, and give its groups."""
        text = prefixes.get("bysort", prefixes.get("by"))
        if text is None:
            return None
        keys, _, within = text.partition(",")[0].replace(")", " ").partition("(")
        try:
            self._sort(variables(f"{keys} {within}", self.state.data), line)
            return group_codes(variables(keys, self.state.data), self.state.data)
        except StataError:
            self.lose(f'the groups of "by {shorten(text)}" on line {line} are not known')
            return None

    def _follow(
        self,
        name: str,
        rest: str,
        groups: Values | None,
        line: int,
        prefixes: dict[str, str],
        doubt: str,
    ) -> None:
        if doubt or spell_out(name, _BY_NAME):
            raise StataError("It is not certain what the command did.")
        statement, state = parse_statement(rest), self.state
        if name == "preserve":
            self.preserved = state
        elif name == "restore":
            self._restore({word for word, _ in statement.options})
        elif name == "sort":
            stable = statement.options == (("stable", ""),)
            self._sort(variables(statement.body, state.data), line, stable)
        elif name in ("xtset", "tsset", "iis", "tis"):
            self._declare(name, statement, line)
        else:
            targets = self._targets(name, statement)
            if (
                "capture" in prefixes
                and name in ("generate", "egen")
                and set(targets) <= set(state.data.frame)
            ):
                return  # Stata refuses to create a variable twice
            by = prefixes.get("bysort", prefixes.get("by", ""))
            inputs = rest.partition("=")[2] if name in ("generate", "egen") else rest
            unsure = self.doubt_about(inputs) or self.doubt_about(by)
            data = CHANGES[name](Change(statement, state.data, groups, self.default_type))
            self._record(name, statement, data, targets, unsure)

    def _record(
        self, name: str, statement: Statement, data: Dataset, targets: list[str], doubt: str
    ) -> None:
        """Keep new data. What was made from doubtful variables is doubtful."""
        state = self.state
        changed = {*targets, *data.frame.columns.difference(state.data.frame.columns)}
        doubtful = {key: why for key, why in state.doubtful.items() if key not in changed}
        doubtful |= dict.fromkeys(changed, doubt) if doubt else {}
        sorted_by = () if changed & set(state.sorted_by) else state.sorted_by
        self.state = State(data, state.doubt, doubtful, sorted_by)
        if doubt and name in ("keep", "drop") and not statement.body:
            self.lose(doubt)

    def _targets(self, name: str, statement: Statement) -> list[str]:
        """The variables that a command writes to, as far as its text tells."""
        if match := ASSIGNMENT.fullmatch(statement.body):
            return self._names([match["name"]]) if name == "replace" else [match["name"]]
        for word, argument in statement.options:
            if spell_out(word, "Generate"):
                return argument.split()
        if name == "predict":
            return statement.body.split()[-1:]
        if spell_out(name, _BY_NAME):
            return self._names(re.findall(rf"{NAME}\s*-\s*{NAME}|[\w*?~]+", statement.body))
        return []

    def _names(self, patterns: Iterable[str]) -> list[str]:
        found = []
        for pattern in dict.fromkeys(patterns):
            try:
                found += variables(pattern, self.state.data)
            except StataError:
                found.append(pattern)
        return found

    def _distrust(self, name: str, rest: str, why: str) -> None:
        """Doubt as little as is safe after a command that was not followed."""
        try:
            statement = parse_statement(rest)
        except StataError:
            return self.lose(why)
        targets = [_ORDER] if name == "sort" else self._targets(name, statement)
        if name == "drop" and statement.body and re.fullmatch(r"[\w\s]+", statement.body):
            targets = statement.body.split()
        if not targets:
            return self.lose(why)
        doubtful = self.state.doubtful | dict.fromkeys(targets, why)
        self.state = replace(self.state, doubtful=doubtful, sorted_by=())

    def _restore(self, options: set[str]) -> None:
        if self.preserved is None:
            raise StataError("Nothing is preserved.")
        if "not" not in options:
            self.state = self.preserved
        if not any(spell_out(option, "PREServe") for option in options):
            self.preserved = None

    def _sort(self, names: list[str], line: int, stable: bool = False) -> None:
        state = self.state
        if state.sorted_by[: len(names)] == tuple(names):
            return
        codes = group_codes(names, state.data)
        frame = state.data.frame.take(np.argsort(codes, kind="stable"))
        tied = len(np.unique(codes)) < len(codes)
        why = next((state.doubtful[name] for name in names if name in state.doubtful), "")
        if tied and stable:
            why = why or state.doubtful.get(_ORDER, "")
        elif tied:
            why = why or f"the sort on line {line} has ties, which Stata orders at random"
        doubtful = {k: v for k, v in {**state.doubtful, _ORDER: why}.items() if v}
        self.state = State(replace(state.data, frame=frame), state.doubt, doubtful, tuple(names))

    def _declare(self, name: str, statement: Statement, line: int) -> None:
        data, options = self.state.data, dict(statement.options)
        names: list[str | None] = [*variables(statement.body, data)]
        if not names and "clear" not in options:
            return
        if name in ("xtset", "tsset"):
            self._sort(variables(statement.body, data), line)
            names = [None, *names] if name == "tsset" and len(names) == 1 else names
        else:
            names = [*names[:1], data.time] if name == "iis" else [data.panel, *names[:1]]
        panel, time = [*names, None, None][:2]
        if any(spell_out(word, "DELta") and value != "1" for word, value in options.items()):
            time = None  # lags are then refused rather than taken over the wrong period
        self.state = replace(self.state, data=Dataset(self.state.data.frame, panel, time))
