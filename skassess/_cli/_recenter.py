"""``skassess recenter``."""

import os
from typing import Any

import click

import skassess
from skassess._cli._common import Run, with_run


@click.command()
@click.argument("data")
@click.argument("spec")
@click.option(
    "--counterfactuals",
    metavar="COLS",
    required=True,
    help='The instrument under other shocks: a pattern such as "draw_*", columns separated by '
    "commas, or a file with a row for each row of DATA and a column for each draw.",
)
@click.option(
    "--adjust",
    type=click.Choice(["recenter", "control"]),
    default="recenter",
    show_default=True,
    help="Subtract the expected instrument, or control for it.",
)
@click.option("--weights", metavar="COL", help="Analytic weights.")
@click.option("--cluster", metavar="COL", help="Use clustered errors, and not randomization.")
@click.option("--balance", metavar="COL", multiple=True, help="Test balance on it; may repeat.")
@click.option("--redraw", is_flag=True, help="Assess under the counterfactuals, and not errors.")
@with_run
def command(
    run: Run,
    data: str,
    spec: str,
    counterfactuals: str,
    adjust: str,
    weights: str | None,
    cluster: str | None,
    balance: tuple[str, ...],
    redraw: bool,
) -> None:
    """Recenter an instrument by counterfactuals computed elsewhere, test, and assess the test.

    SPEC is "outcome ~ controls | absorbed effects | treatment ~ instrument". Without the last
    part, the first regressor is the one that the shocks build.
    """
    frame = run.read(data)
    given: Any = counterfactuals
    if os.path.isfile(counterfactuals):
        given = run.read(counterfactuals)
        _refuse_identifiers(given, frame)
    elif "," in counterfactuals:
        given = [name.strip() for name in counterfactuals.split(",")]
    model = skassess.RecenteredIV(
        spec,
        counterfactuals=given,
        adjust=adjust,
        weights=weights,
        inference=skassess.inference.Cluster(cluster) if cluster else None,
        random_state=run.seed,
    ).fit(frame)
    checks = [model.test_balance(name) for name in balance]
    if len(balance) > 1:
        checks.append(model.test_balance(list(balance)))
    run.show(model, scheme=skassess.schemes.Redraw() if redraw else None, extra=checks)


def _refuse_identifiers(draws: Any, frame: Any) -> None:
    """A column of row numbers or keys would pass for one more draw."""
    shared = draws.columns.isin(frame.columns)
    for name, is_key in zip(draws.columns, shared & ~shared.all(), strict=True):
        if is_key or any(list(draws[name]) == list(range(i, i + len(draws))) for i in (0, 1)):
            raise skassess.InputError(
                f'The column "{name}" of the counterfactuals looks like an identifier, and not a '
                "draw. Drop it, or merge the draws into DATA and give a pattern."
            )
