"""The ``skassess`` command."""

import json
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click

import bridges
import skassess


class _BadInput(click.ClickException):
    exit_code = 2


@contextmanager
def _plain_messages() -> Iterator[None]:
    """Bad input gives one message and status 2; warnings become lines on standard error."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", skassess.SkassessWarning)
        try:
            yield
        except (skassess.InputError, bridges.ReadError) as error:
            raise _BadInput(str(error)) from error
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        click.echo(f"Note: {message}", err=True)


@click.group()
@click.version_option(skassess.__version__)
def main() -> None:
    """How often does your test reject a true null, on your own design?"""


@main.command()
def demo() -> None:
    """Assess a real difference-in-differences design."""
    with _plain_messages():
        model = skassess.LinearModel(
            "rate ~ treated | state + quarter", inference=skassess.inference.Cluster("state")
        ).fit(skassess.datasets.load_organ_donations())
        click.echo("Organ donor registration in 27 states (Kessler and Roth 2014, via causaldata)")
        click.echo(f"{model.formula}\n\n{model.test().summary()}\n\n{model.assess()}")


@main.command()
@click.argument("data")
@click.argument("spec")
@click.option("--cluster", metavar="COL", multiple=True, help="Cluster on it; twice for two-way.")
@click.option("--weights", metavar="COL", help="Analytic weights.")
@click.option("--term", help="The term to test.  [default: the term under study]")
@click.option("--draws", default=10_000, show_default=True, help="Draws, if no rate is exact.")
@click.option("--seed", default=0, show_default=True, help="The seed of those draws.")
@click.option("--encoding", help="The encoding of a text file, such as cp1250.")
@click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark of a text file.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON and nothing else.")
def assess(
    data: str,
    spec: str,
    cluster: tuple[str, ...],
    weights: str | None,
    term: str | None,
    draws: int,
    seed: int,
    encoding: str | None,
    decimal: str | None,
    as_json: bool,
) -> None:
    """Fit the formula SPEC on the .dta or CSV file DATA, and assess its test.

    SPEC is "outcome ~ regressors | absorbed effects | endogenous ~ instruments".
    """
    with _plain_messages():
        by = cluster[0] if len(cluster) == 1 else list(cluster)
        inference = skassess.inference.Cluster(by) if by else None
        frame = bridges.read(data, encoding=encoding, decimal=decimal)
        model = skassess.LinearModel(spec, weights=weights, inference=inference).fit(frame)
        result = model.test(term=term)
        assessment = model.assess(term=term, n_draws=draws, random_state=seed)
        if not as_json:
            click.echo(f"{result.summary()}\n\n{assessment}")
            return
        assert result.conf_set is not None
        fields = ("term", "estimate", "std_error", "statistic", "dof", "p_value", "method", "level")
        test = {name: getattr(result, name) for name in fields}
        test |= {"conf_set": result.conf_set.intervals, "n_obs": model.n_obs_}
        rates = assessment.to_frame().to_dict("records")
        click.echo(json.dumps(_finite({"tests": [test], "assessment": rates}), indent=2))


def _finite(value: Any) -> Any:
    """JSON has no infinity or NaN, so they become null."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
