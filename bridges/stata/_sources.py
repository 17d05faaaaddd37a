"""Which of the files that a log loads is the data set that we were given."""

import re
from collections.abc import Iterable
from dataclasses import replace

from bridges.stata._errors import shorten
from bridges.stata._session import State
from bridges.stata._statement import split_prefixes
from bridges.stata._text import spell_out

LOADS = "Use sysuse webuse bcuse import insheet"
SAVES = "SAve saveold"
_FILE = re.compile(r'"([^"]*)"|([^\s,"]+)')


def split_source(command: str) -> tuple[str, str]:
    """The file that a command loads or saves, less its extension, and what precedes ``using``."""
    _, word, rest = split_prefixes(command)
    if word == "import":
        rest = rest.partition(" ")[2]
    before, using, after = f" {rest}".rpartition(" using ")
    match = None if after.lstrip().startswith(",") else _FILE.search(after)
    file = _normal(match[1] or match[2] or "") if match else ""
    return file, before.strip() if using else ""


def _normal(path: str) -> str:
    return re.sub(r"\.\w{1,7}$", "", path).replace("\\", "/").lower()


def _stem(path: str) -> str:
    return re.split(r"[/}]", path)[-1]


class Sources:
    """``given`` holds the data, and ``path`` is their file if they came from one.

    Files are compared as typed, since the folders that macros hold are often not in the log.
    """

    def __init__(self, commands: Iterable[str], given: State, path: str | None) -> None:
        self._given = given
        self._saved: dict[str, State] = {}
        self._written: set[str] = set()
        self._current = ""
        self.in_use = False  # whether a regression has run, on whatever was in memory
        outside: set[str] = set()  # files that the log reads before it writes them
        file = ""
        for command in commands:
            word = split_prefixes(command)[1]
            if spell_out(word, LOADS):
                file = split_source(command)[0]
                outside |= {file} - self._written
            elif spell_out(word, SAVES):
                self._written.add(split_source(command)[0] or file)
        named = [f for f in outside | self._written if path and _stem(f) == _stem(_normal(path))]
        self._ours = named[0] if len(named) == 1 else None
        self._only = next(iter(outside)) if len(outside) == 1 and not named else None

    def load(self, file: str, line: int) -> State:
        if not self._current and not self.in_use:
            self._ours = self._ours or self._only
        self._current = file
        if file in self._saved:
            return self._saved[file]
        name, doubt = shorten(_stem(file)), ""
        if file != self._ours or "`" in file:
            doubt = f'line {line} loads "{name}", which may not be the data given'
        elif file in self._written:
            doubt = f'the log saves over "{name}", so it may have held other data on line {line}'
        return replace(self._given, doubt=doubt)

    def save(self, file: str, state: State, temporary: bool) -> None:
        file = file or self._current
        if file == self._ours and self._only is None:
            state = self._given
        if temporary or "`" not in file:  # in a loop, one name stands for several files
            self._saved[file] = state
