"""The ``skassess`` command. Each subcommand is ``command`` in the module of its name."""

from importlib import import_module

import click

import skassess

_COMMANDS = ("demo", "assess", "did", "shift-share", "recenter", "crosscheck", "audit")


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        return import_module(f"{__package__}._{cmd_name.replace('-', '_')}").command


@click.group(cls=_Commands)
@click.version_option(skassess.__version__)
def main() -> None:
    """How often does your test reject a true null, on your own design?"""
