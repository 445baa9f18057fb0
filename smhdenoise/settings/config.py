"""Settings in YAML files.

Values are taken as text and read like flags. YAML's own guesses would make `1e-3` a string,
`010` eight and `1:30` ninety.
"""

import re
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from smhdenoise.errors import InputError
from smhdenoise.settings.kinds import Size, spell_size
from smhdenoise.settings.options import Option
from smhdenoise.settings.schema import OPTIONS, STAGES, Settings, find_option
from smhdenoise.text import as_text

MAX_BYTES = 2**18
#: The comment that opens the config.yaml of a run, up to the version that wrote it.
RUN_HEADING = "Every setting of a run of smhdenoise"

_FORM = "Write one `name: value` on each line."


@dataclass(frozen=True)
class Config:
    """values : the settings that a file names. version : that of the run that wrote it, if any."""

    values: dict[str, Any]
    version: str | None = None


def read_config(path: Path) -> dict[str, Any]:
    """The settings that a file names."""
    return load_config(path).values


def load_config(path: Path) -> Config:
    """Read a file, and check its settings one by one.

    They stand at the top level, or one level down under the name of a stage.
    """
    try:
        with as_text(path.open("rb")) as file:
            text = file.read(MAX_BYTES + 1)
    except UnicodeError:
        raise _not_text(path) from None
    if len(text) > MAX_BYTES:
        raise InputError(
            f"{path} is over {MAX_BYTES // 1024} kB, too large for settings. Give a YAML file."
        )
    # YAML allows no tabs, and no surrogates even in a comment.
    text = re.sub("[\ud800-\udfff]", "\ufffd", text).replace("\t", "    ").replace("\xa0", " ")
    values: dict[str, Any] = {}
    try:
        for key, value in _pairs(yaml.parse(text, yaml.BaseLoader)):
            try:
                option = find_option(key.value)
                if option.name in values:
                    raise InputError(f"{option.name} is set twice. Keep one of the two.")
                values[option.name] = _value(option, value)
            except InputError as error:
                raise _at(key, str(error)) from None
    except InputError as error:
        raise InputError(f"{path}, {error}") from None
    except yaml.MarkedYAMLError as error:
        mark = error.context_mark or error.problem_mark
        line = f", line {mark.line + 1}" if mark else ""
        raise InputError(f"{path}{line}: not valid YAML ({error.problem}). {_FORM}") from None
    except (yaml.YAMLError, ValueError, OverflowError):
        raise _not_text(path) from None
    heading = re.search(rf"^ *# *{RUN_HEADING} ([0-9][\w.+!-]*\w)", text, re.MULTILINE)
    return Config(values, heading[1] if heading else None)


def format_config(settings: Settings, heading: str, explain: bool = False) -> str:
    """YAML that holds every setting, each under its meaning if `explain`."""
    lines = [_comment(heading)]
    section = None
    for name, option in OPTIONS.items():
        if option.section != section:
            section = option.section
            lines += ["", f"# ---- {section} ----"]
        if explain:
            lines += ["", _comment(f"{option.help} Values: {option.kind.expected}.")]
        value = getattr(settings, name)
        if value is None:
            value = "auto"
        elif isinstance(option.kind, Size):
            value = spell_size(value)
        lines.append(yaml.safe_dump({name: value}, allow_unicode=True, width=2**16).rstrip())
    return "\n".join(lines) + "\n"


def _pairs(events: Iterator[yaml.Event]) -> Iterator[tuple[yaml.ScalarEvent, yaml.ScalarEvent]]:
    """Keys and values, straight from the parser, so that no nesting or alias is ever expanded."""
    depth, key = 0, None
    for event in events:
        if isinstance(event, yaml.AliasEvent | yaml.SequenceStartEvent):
            raise _at(event, f"settings take no lists or aliases. {_FORM}")
        if isinstance(event, yaml.MappingStartEvent):
            if depth > 1 or (depth == 1 and (key is None or key.value not in STAGES)):
                raise _at(key or event, f"settings nest only under the name of a stage. {_FORM}")
            depth, key = depth + 1, None
        elif isinstance(event, yaml.MappingEndEvent):
            depth -= 1
        elif isinstance(event, yaml.ScalarEvent):
            if depth == 0:
                if event.value:
                    raise _at(event, f"expected a name, a colon and a space. {_FORM}")
            elif key is None:
                key = event
            else:
                if event.value or key.value not in STAGES:
                    yield key, event
                key = None


def _value(option: Option, scalar: yaml.ScalarEvent) -> Any:
    if "\ufffd" in scalar.value:
        raise InputError(f"the value of {option.name} is not UTF-8. Save the file as UTF-8.")
    null = not scalar.style and scalar.value.lower() in ("~", "null")
    return option.default if null or not scalar.value.strip() else option.parse(scalar.value)


def _not_text(path: Path) -> InputError:
    return InputError(f"{path} is not YAML text. Save the settings as UTF-8.")


def _at(event: yaml.Event, message: str) -> InputError:
    line = event.start_mark.line + 1 if event.start_mark else 1
    return InputError(f"line {line}: {message}")


def _comment(text: str) -> str:
    return textwrap.fill(
        text, 100, initial_indent="# ", subsequent_indent="# ", break_on_hyphens=False
    )
