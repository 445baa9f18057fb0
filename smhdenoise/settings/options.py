"""How a field of a dataclass is declared as something that users set."""

import reprlib
from dataclasses import dataclass, field, fields
from typing import Any

from smhdenoise.errors import InputError
from smhdenoise.settings.kinds import ValueKind


@dataclass(frozen=True)
class Option:
    """The declaration of one setting.

    stages : the stages whose result it changes; none if it only says how to run.
    """

    name: str
    default: Any
    kind: ValueKind
    stages: tuple[str, ...]
    help: str

    @property
    def flag(self) -> str:
        return "--" + self.name.replace("_", "-")

    @property
    def section(self) -> str:
        """The heading under which files and help list it."""
        return " and ".join(self.stages) if 0 < len(self.stages) < 3 else "general"

    def spell(self, value: Any) -> str:
        """A value as a user would type it."""
        if value is None:
            return "auto"
        return str(value).lower() if isinstance(value, bool) else str(value)

    def parse(self, value: Any) -> Any:
        """The value in its Python form. A default of None is spelled `auto`."""
        value = value.strip() if isinstance(value, str) else value
        if self.default is None and (value is None or str(value).lower() == "auto"):
            return None
        try:
            return self.kind.parse(value)
        except (TypeError, ValueError, OverflowError):
            auto = ", or auto" if self.default is None else ""
            raise InputError(
                f"{self.name} must be {self.kind.expected}{auto}, not {reprlib.repr(value)}."
            ) from None


def declare(default: Any, kind: ValueKind, text: str, stages: str = "") -> Any:
    """A dataclass field that `options_of` turns into an `Option`."""
    return field(default=default, metadata={"declared": (kind, tuple(stages.split()), text)})


def options_of(cls: type) -> dict[str, Option]:
    return {f.name: Option(f.name, f.default, *f.metadata["declared"]) for f in fields(cls)}


def parse_fields(instance: object, options: dict[str, Option]) -> None:
    """Check each field of a frozen dataclass under construction, and put it in its Python form."""
    for name, option in options.items():
        object.__setattr__(instance, name, option.parse(getattr(instance, name)))
