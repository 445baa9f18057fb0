"""`smhdenoise completion`."""

import click
from click.shell_completion import BashComplete, FishComplete, ZshComplete

SHELLS = {"bash": BashComplete, "zsh": ZshComplete, "fish": FishComplete}


@click.command("completion", short_help="Print the script for shell completion.")
@click.argument("shell", type=click.Choice(list(SHELLS)))
@click.pass_context
def command(context: click.Context, shell: str) -> None:
    """Print the script that completes commands, flags and their values in a shell.

    \b
    Examples:
      eval "$(smhdenoise completion bash)"
      smhdenoise completion fish > ~/.config/fish/completions/smhdenoise.fish
    """
    program = context.find_root().command
    click.echo(SHELLS[shell](program, {}, "smhdenoise", "_SMHDENOISE_COMPLETE").source())
