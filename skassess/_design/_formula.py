"""Formulas in fixest's syntax: ``outcome ~ regressors | effects | endogenous ~ instruments``."""

import re
from dataclasses import dataclass
from typing import Any

import pandas as pd

from skassess._design._names import Aliases, split_outside_brackets
from skassess._design._terms import Part
from skassess._errors import InputError

_SYNTAX = 'Write "outcome ~ regressors | absorbed effects | endogenous ~ instruments".'


@dataclass(frozen=True, eq=False)
class Parts:
    """The parts of a model that was written in another syntax, already matched to a frame."""

    outcome: Part | None
    regressors: Part
    endogenous: Part | None
    instruments: Part | None
    effects: list[tuple[str, ...]]


class FormulaText:
    """A formula split into its parts, before any data are seen. An absent part is ``""``."""

    def __init__(self, formula: Any, user: str) -> None:
        if isinstance(formula, Parts):
            parts = formula.outcome, formula.regressors, formula.endogenous, formula.instruments
            texts = [part.text if part else "" for part in parts]
            self.outcome, self.regressors, self.endogenous, self.instruments = texts
            self.effects = " + ".join(map("^".join, formula.effects))
            return
        if not isinstance(formula, str):
            raise InputError(f"{user}: the formula must be text, not {formula!r}. {_SYNTAX}")
        first, *later = (
            split_outside_brackets(part, "~") for part in split_outside_brackets(formula, "|")
        )
        shape = [len(first), *map(len, later)]
        blank = not first[-1] or any("" in part for part in later)
        if blank or shape not in ([2], [2, 1], [2, 2], [2, 1, 2]):
            raise InputError(f'{user}: cannot read the formula "{formula}". {_SYNTAX}')
        self.outcome, self.regressors = first
        self.effects = later[0][0] if later and len(later[0]) == 1 else ""
        self.endogenous, self.instruments = later[-1] if shape[1:][-1:] == [2] else ("", "")


class Formula:
    """A formula matched to the columns of a frame.

    ``outcome`` is None when ``fit`` was given ``y``. Each entry of ``effects`` lists the columns
    whose cells make one absorbed effect.
    """

    def __init__(self, formula: Any, frame: pd.DataFrame, user: str, has_y: bool = False) -> None:
        self.text = text = FormulaText(formula, user)
        self._user = user
        if isinstance(formula, Parts):
            self.outcome, self.regressors = formula.outcome, formula.regressors
            self.endogenous, self.instruments = formula.endogenous, formula.instruments
            self.effects = formula.effects
            parts = filter(None, [self.outcome, self.regressors, self.endogenous, self.instruments])
            self.columns = list(dict.fromkeys(name for part in parts for name in part.columns))
            return
        aliases = Aliases(frozenset(frame.columns), user)
        if not has_y and not text.outcome:
            raise InputError(f'{user}: "{formula}" has no outcome. Name one before ~, or pass y.')
        self.outcome = None if has_y else Part(text.outcome, aliases)
        self.regressors = Part(text.regressors, aliases)
        self.endogenous = Part(text.endogenous, aliases) if text.endogenous else None
        self.instruments = Part(text.instruments, aliases) if text.instruments else None
        self.effects = self._read_effects(text.effects, aliases)
        self.columns = aliases.columns

    def _read_effects(self, text: str, aliases: Aliases) -> list[tuple[str, ...]]:
        effects = []
        for term in split_outside_brackets(text, "+"):
            if term in ("", "0", "1"):
                continue
            cells = [
                c for p in split_outside_brackets(term, "^") for c in split_outside_brackets(p, ":")
            ]
            codes = [aliases.encode(cell) for cell in cells]
            if not all(re.fullmatch(r"_v\d+_|C\(\s*_c\d+_\s*\)", code) for code in codes):
                raise InputError(
                    f'{self._user}: cannot absorb "{term}". An absorbed effect is a column, or '
                    "the cells of several (state^year). Put slopes by group among the "
                    "regressors (C(state):year), and build other groups as columns."
                )
            effects.append(tuple(name for code in codes for name in aliases.used(code).values()))
        return list(dict.fromkeys(effects))
