"""Flags made from the declarations of settings, and the arguments that commands share."""

from collections.abc import Callable, Iterable
from itertools import groupby
from pathlib import Path
from typing import Any, TypeVar

import click
from click.core import ParameterSource
from click.shell_completion import CompletionItem

from smhdenoise.errors import InputError
from smhdenoise.settings import OPTIONS, Option
from smhdenoise.settings.kinds import Choice, Switch, Text

F = TypeVar("F", bound=Callable[..., Any])

#: Whether a path exists is left to the work: a missing file is bad input, not wrong usage.
PATH = click.Path(path_type=Path, readable=False)

inputs = click.argument("inputs", metavar="INPUT...", nargs=-1, required=True, type=PATH)
config = click.option(
    "--config", type=PATH, metavar="FILE.yaml", help="Settings. A flag overrides the file."
)


class Flag(click.Option):
    """The flag of a declared setting."""

    def __init__(self, _names: object, declared: Option) -> None:
        self.declared = declared
        switch = isinstance(declared.kind, Switch)
        names = [f"{declared.flag}/--no-{declared.flag[2:]}" if switch else declared.flag]
        names += {"jobs": ["-j"], "quiet": ["-q"], "n": ["-n"]}.get(declared.name, [])
        super().__init__(names, default=None, type=None if switch else _Value(declared))

    def get_help_record(self, ctx: click.Context) -> tuple[str, str]:
        declared = self.declared
        if isinstance(declared.kind, Switch):
            usage = f"--[no-]{declared.flag[2:]}"
        else:
            usage = f"{declared.flag} {declared.kind.metavar}"
        text = f"{declared.help}  [default: {declared.spell(declared.default)}]"
        return ", ".join([*self.opts[1:], usage]), text


class _Value(click.ParamType):
    name = "value"

    def __init__(self, declared: Option) -> None:
        self.declared = declared

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return self.declared.parse(value)
        except InputError as error:
            self.fail(str(error), param, ctx)

    def shell_complete(
        self, ctx: click.Context, param: click.Parameter, incomplete: str
    ) -> list[CompletionItem]:
        kind = self.declared.kind
        if isinstance(kind, Choice):
            return [CompletionItem(word) for word in kind.words if word.startswith(incomplete)]
        return [CompletionItem(incomplete, type="file")] if isinstance(kind, Text) else []


class Sectioned(click.Command):
    """A command whose help lists its flags under their stages."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        def heading(option: click.Option) -> str:
            section = option.declared.section if isinstance(option, Flag) else "general"
            return "Options" if section == "general" else f"Options of {section}"

        options = [param for param in self.get_params(ctx) if isinstance(param, click.Option)]
        options.sort(key=lambda option: heading(option) != "Options")
        for title, members in groupby(options, heading):
            with formatter.section(title):
                rows = [row for member in members if (row := member.get_help_record(ctx))]
                formatter.write_dl(rows, col_max=26)


def flags(options: Iterable[Option]) -> Callable[[F], F]:
    """Add a flag for each of `options`. The command collects them with `typed`."""

    def add(function: F) -> F:
        for option in reversed(list(options)):
            function = click.option(cls=Flag, declared=option)(function)
        return function

    return add


def named(*names: str) -> Callable[[F], F]:
    """Add the flags of the settings with these names."""
    return flags(OPTIONS[name] for name in names)


def stage_flags(stage: str | None) -> Callable[[F], F]:
    """Add --config and the flags of one stage, or of a whole run."""
    options = [
        option
        for option in OPTIONS.values()
        if stage in (None, *option.stages) or (not option.stages and option.name != "report")
    ]
    return lambda function: config(flags(options)(function))


def output(metavar: str, text: str) -> Callable[[F], F]:
    return click.option("-o", "--output", required=True, type=PATH, metavar=metavar, help=text)


def typed(values: dict[str, Any]) -> dict[str, Any]:
    """Those of the current command's `values` that the user typed."""
    source = click.get_current_context().get_parameter_source
    return {k: v for k, v in values.items() if source(k) is ParameterSource.COMMANDLINE}
