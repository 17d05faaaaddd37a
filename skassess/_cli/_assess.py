"""``skassess assess``."""

import click

import skassess
from skassess._cli._common import Run, with_run


@click.command()
@click.argument("data")
@click.argument("spec")
@click.option("--cluster", metavar="COL", multiple=True, help="Cluster on it; twice for two-way.")
@click.option("--weights", metavar="COL", help="Analytic weights.")
@click.option("--term", help="The term to test.  [default: the term under study]")
@with_run
def command(
    run: Run, data: str, spec: str, cluster: tuple[str, ...], weights: str | None, term: str | None
) -> None:
    """Fit a regression, and assess its test.

    SPEC is "outcome ~ regressors | absorbed effects | endogenous ~ instruments".
    """
    by = cluster[0] if len(cluster) == 1 else list(cluster)
    inference = skassess.inference.Cluster(by) if by else None
    model = skassess.LinearModel(spec, weights=weights, inference=inference)
    run.show(model.fit(run.read(data)), term=term)
