"""``skassess demo``."""

import click

import skassess


@click.command()
def command() -> None:
    """Assess a real difference-in-differences design."""
    model = skassess.LinearModel(
        "rate ~ treated | state + quarter", inference=skassess.inference.Cluster("state")
    ).fit(skassess.datasets.load_organ_donations())
    click.echo("Organ donor registration in 27 states (Kessler and Roth 2014, via causaldata)")
    click.echo(f"{model.formula}\n\n{model.test().summary()}\n\n{model.assess()}")
