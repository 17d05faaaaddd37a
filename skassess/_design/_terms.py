"""One part of a formula, evaluated into named columns of numbers."""

import re
import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from skassess._design._columns import check_finite, get_column, is_missing, is_numeric, to_float
from skassess._design._names import Aliases
from skassess._design._sample import Sample
from skassess._errors import InputError, count
from skassess._memory import require_memory
from skassess._typing import FloatArray

_PLAIN_SUM = re.compile(r"(1|_v\d+_)(\s*\+\s*(1|_v\d+_))*")
_FUNCTIONS = {"sqrt": np.sqrt, "log1p": np.log1p, "asinh": np.arcsinh, "ln": np.log}


@dataclass
class Terms:
    """Named columns, in the order typed and without the constant.

    ``unused`` names the levels of factors that no row has, and terms that gave no column, such
    as a factor with one level. ``lost_first`` is the first term typed, if it is one of those.
    """

    names: list[str]
    values: list[FloatArray]
    intercept: bool = True
    unused: list[str] = field(default_factory=list)
    lost_first: str | None = None

    def by_name(self) -> dict[str, FloatArray]:
        return dict(zip(self.names, self.values, strict=True))


class Part:
    """The terms between two separators of a formula.

    ``fit`` learns levels and the state of transforms; ``transform`` applies them to new rows.
    """

    def __init__(self, text: str, aliases: Aliases) -> None:
        self.text = text
        self._aliases = aliases
        self._code = aliases.encode(text)
        self._used = aliases.used(self._code)
        self._spec: Any = None
        self._order: list[int] = []

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(self._used.values()))

    @property
    def is_column(self) -> bool:
        """Whether the part is just the name of a column."""
        return self._code in self._used

    def fit(self, sample: Sample) -> Terms:
        user = self._aliases.user
        columns = {alias: sample.column(name, user) for alias, name in self._used.items()}
        if _PLAIN_SUM.fullmatch(self._code) and all(map(is_numeric, columns.values())):
            terms = Terms(self.columns, [to_float(column, user) for column in columns.values()])
        else:
            terms = self._fit_with_formulaic(columns, sample.n)
        for name, values in zip(terms.names, terms.values, strict=True):
            check_finite(values, name, user)
        return terms

    def transform(self, frame: pd.DataFrame) -> FloatArray:
        """Rows × terms for new rows, with NaN where a value is missing."""
        user = self._aliases.user
        columns = {alias: get_column(frame, name, user) for alias, name in self._used.items()}
        if self._spec is None:
            plain = [to_float(column, user) for column in columns.values()]
            return np.column_stack(plain) if plain else np.empty((len(frame), 0))
        complete = np.ones(len(frame), dtype=bool)
        for column in columns.values():
            complete &= ~is_missing(column)
        values = np.full((len(frame), len(self._order)), np.nan)
        if complete.any():
            data = self._table({a: c[complete] for a, c in columns.items()}, int(complete.sum()))
            values[complete] = np.asarray(self._evaluate(self._spec, data), float)[:, self._order]
        return values

    def _fit_with_formulaic(self, columns: dict[str, pd.Series], n_rows: int) -> Terms:
        unused = [
            f"{column.name}[{level}]"
            for column in columns.values()
            if isinstance(column.dtype, pd.CategoricalDtype)
            for level in column.cat.categories.difference(column.unique(), sort=False)
        ]
        data = self._table(columns, n_rows)
        self._check_width(data)
        formula, typed = self._parse("degree"), self._parse("none")
        matrix = self._evaluate(formula, data)
        self._spec = matrix.model_spec
        positions = self._spec.term_indices
        self._order = [i for term in typed if str(term) != "1" for i in positions[term]]
        names = [self._aliases.decode(self._spec.column_names[i]) for i in self._order]
        try:
            values = np.asarray(matrix, dtype=float)
        except (TypeError, ValueError) as error:
            raise self._failure(error) from error
        unused += [
            self._aliases.decode(str(term))
            for term in typed
            if not positions[term] and str(term) != "1"
        ]
        first = next((term for term in typed if str(term) != "1"), None)
        lost = self._aliases.decode(str(first)) if first and not positions[first] else None
        intercept = any(str(term) == "1" for term in typed)
        return Terms(names, [values[:, i] for i in self._order], intercept, unused, lost)

    def _table(self, columns: dict[str, pd.Series], n_rows: int) -> pd.DataFrame:
        """Numbers as float64, so that small integers cannot overflow; text as categories."""
        data = pd.DataFrame(index=pd.RangeIndex(n_rows))
        for alias, column in columns.items():
            column = column.reset_index(drop=True)
            dated = pd.api.types.is_datetime64_any_dtype(column)
            if isinstance(column.dtype, pd.CategoricalDtype):
                data[alias] = column.cat.remove_unused_categories()
            elif is_numeric(column) and alias.startswith("_v"):
                logical = re.search(rf"[&|~]\s*{alias}|{alias}\s*[&|]", self._code)
                as_bool = logical and pd.api.types.is_bool_dtype(column)
                data[alias] = column.to_numpy(dtype=bool if as_bool else float)
            elif dated and alias.startswith("_v"):
                if not re.search(rf"{alias}\s*[.<>=!]", self._code):
                    raise InputError(
                        f'{self._aliases.user}: "{column.name}" holds dates. Use '
                        f"C({column.name}) for a dummy per date, or convert it to a number."
                    )
                data[alias] = column
            else:
                data[alias] = labels = _as_labels(column, self._aliases.user)
                if alias.startswith("_v") and self._spec is None:
                    _refuse_spoilt_numbers(labels.categories, column.name, self._aliases.user)
        return data

    def _check_width(self, data: pd.DataFrame) -> None:
        for alias, column in data.items():
            if isinstance(column.dtype, pd.CategoricalDtype):
                levels, name = len(column.cat.categories), self._used[alias]
                require_memory(
                    5 * 8 * levels * len(data),
                    f'A dummy for each of the {count(levels, "level")} of "{name}"',
                    "Absorb it after a bar (y ~ x | effect), or convert it to numbers.",
                )

    def _parse(self, ordering: str) -> Any:
        from formulaic import Formula

        try:
            return Formula(self._code, _ordering=ordering)
        except Exception as error:
            raise self._failure(error) from error

    def _evaluate(self, formula: Any, data: pd.DataFrame) -> Any:
        from formulaic.errors import DataMismatchWarning

        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("error", DataMismatchWarning)
            try:
                return formula.get_model_matrix(
                    data, context=dict(_FUNCTIONS), output="numpy", na_action="ignore"
                )
            except Exception as error:
                raise self._failure(error) from error

    def _failure(self, error: Exception) -> InputError:
        reason = self._aliases.decode(str(error).split("\n")[0])
        if "outside of the nominated levels" in reason:
            reason = "a factor has levels that the fit did not see. Absorb it, or drop those rows."
        return InputError(f'{self._aliases.user}: cannot evaluate "{self.text}": {reason}')


def _refuse_spoilt_numbers(levels: pd.Index, name: Any, user: str) -> None:
    """One stray cell makes a column of numbers text, which would silently become dummies."""
    odd = levels[pd.to_numeric(levels.astype(str), errors="coerce").isna()]
    if 0 < len(odd) < len(levels) / 2:
        raise InputError(
            f'{user}: column "{name}" holds numbers as text, beside values such as "{odd[0]}". '
            f"Convert it with pandas.to_numeric, or write C({name}) for a dummy per value."
        )


def _as_labels(column: pd.Series, user: str) -> pd.Categorical:
    """Categories in sorted order, with whole numbers as exact integers."""
    if column.dtype == object and not is_numeric(column):
        kind = pd.api.types.infer_dtype(column)
        if kind.startswith("mixed"):
            raise InputError(
                f'{user}: column "{column.name}" mixes numbers and text. Convert it with '
                "pandas.to_numeric or astype(str)."
            )
    labels = pd.Categorical(column)
    levels = labels.categories.tolist()
    if all(isinstance(v, float) and v.is_integer() for v in levels):
        levels = [int(v) for v in levels]
    return pd.Categorical.from_codes(labels.codes, pd.Index(levels))
