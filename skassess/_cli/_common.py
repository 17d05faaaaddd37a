"""What all commands share: reading data, printing results, and plain messages."""

import functools
import json
import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

import click

import bridges
import skassess

if TYPE_CHECKING:
    import pandas as pd


class _BadInput(click.ClickException):
    exit_code = 2


@contextmanager
def plain_messages() -> Iterator[None]:
    """Bad input gives one message and status 2; warnings become lines on standard error."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", skassess.SkassessWarning)
        try:
            yield
        except (skassess.InputError, bridges.ReadError, bridges.WriteError) as error:
            raise _BadInput(str(error)) from error
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        click.echo(f"Note: {message}", err=True)


@dataclass(frozen=True)
class Run:
    """The options of every command that assesses."""

    compare: bool
    report: str | None
    save: str | None
    draws: int
    seed: int
    jobs: int | None
    table: str | None
    encoding: str | None
    decimal: str | None
    as_json: bool

    def read(self, path: str) -> "pd.DataFrame":
        return bridges.read_table(
            path, name=self.table, encoding=self.encoding, decimal=self.decimal
        )

    def show(self, model: Any, *, term: str | None = None, scheme: Any = None) -> None:
        """Print a fitted model's test and its assessment."""
        model._seed = self.seed
        result = model.test(term=term)
        assessment = model.assess(
            "all" if self.compare else None,
            scheme,
            term=term,
            n_draws=self.draws,
            random_state=self.seed,
            n_jobs=self.jobs,
        )
        if self.report:
            assessment.to_html(self.report)
        if self.save:
            assessment.to_json(self.save)
        if not self.as_json:
            click.echo(f"{result.summary()}\n\n{assessment}")
            return
        origin, tests = assessment._origin, []
        for method in origin.methods:
            found = model._test_hypothesis(method, origin.hypothesis, result.level)[0]
            tests.append(test_record(found) | {"inference": method._label(), "n_obs": model.n_obs_})
        rates = assessment.to_frame()
        if self.compare:
            powers = assessment._twin.to_frame()["rejection_rate"]
            assumes = rates["inference"].map({c.inference: c.assumes for c in assessment._cells})
            rates = rates.assign(power=powers, effect=assessment._twin._effect, assumes=assumes)
        echo_json({"tests": tests, "assessment": rates.to_dict("records")})


_OPTIONS = (
    click.option("--compare", is_flag=True, help="Compare every method that applies."),
    click.option("--report", metavar="FILE", help="Write a report as one HTML page."),
    click.option("--save", metavar="FILE", help="Write the assessment as JSON that loads back."),
    click.option("--draws", default=10_000, show_default=True, help="Draws, if no rate is exact."),
    click.option("--seed", default=0, show_default=True, help="The seed of all draws."),
    click.option("--jobs", type=int, help="Workers for the draws; -1 for every core."),
    click.option("--table", metavar="NAME", help="The table to use, if the file holds several."),
    click.option("--encoding", help="The encoding of a text file, such as cp1250."),
    click.option("--decimal", type=click.Choice([".", ","]), help="A text file's decimal mark."),
    click.option("--json", "as_json", is_flag=True, help="Print JSON and nothing else."),
)


def with_run(function: Callable[..., None]) -> Callable[..., None]:
    """Add the shared options, pass them first as a ``Run``, and keep messages plain."""

    @functools.wraps(function)
    def wrapper(**options: Any) -> None:
        run = Run(**{field.name: options.pop(field.name) for field in fields(Run)})
        with plain_messages():
            function(run, **options)

    for option in reversed(_OPTIONS):
        wrapper = option(wrapper)
    return wrapper


def test_record(result: "skassess.TestResult") -> dict[str, Any]:
    names = ("term", "estimate", "std_error", "statistic", "dof", "p_value", "method", "level")
    intervals = None if result.conf_set is None else result.conf_set.intervals
    record = {name: getattr(result, name) for name in names}
    return record | {"conf_set": intervals, "notes": list(result.notes)}


def echo_json(document: Any) -> None:
    click.echo(json.dumps(_finite(document), indent=2))


def _finite(value: Any) -> Any:
    """JSON has no infinity or NaN, so they become null."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
