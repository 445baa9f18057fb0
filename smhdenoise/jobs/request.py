"""What a user asked for, and the settings that follow from it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from smhdenoise._version import __version__
from smhdenoise.formats.stacks.locate import absolute
from smhdenoise.jobs.fingerprint import PLACES
from smhdenoise.settings import OPTIONS, Settings
from smhdenoise.settings.config import Config, load_config


@dataclass(frozen=True)
class Request:
    """The settings given as `flags`, and a `config` file that they override."""

    flags: Mapping[str, Any] = field(default_factory=dict)
    config: Path | None = None

    @property
    def files(self) -> list[Path]:
        return [self.config] if self.config else []

    @cached_property
    def _file(self) -> Config:
        return load_config(self.config) if self.config else Config({})

    def warnings(self) -> list[str]:
        """What the user should know about the config file."""
        if self._file.version in (None, __version__):
            return []
        text = (
            f"{self.config} is from a run of smhdenoise {self._file.version}, and this is "
            f"{__version__}, so the results may differ."
        )
        return [text]

    def given(self) -> dict[str, Any]:
        values = {**self._file.values, **self.flags}
        for name in PLACES:  # so that config.yaml holds from any directory
            if path := values.get(name):
                values[name] = absolute(Path(path).expanduser())
        return values

    def settings(self) -> Settings:
        return Settings(**self.given())

    def continuing(self, stage: str, inherited: Mapping[str, Any]) -> tuple[Settings, list[str]]:
        """The settings of `stage` after stages that ran with `inherited`.

        Also returns the names of the given settings that come too late to have an effect.
        """
        given = self.given()
        fixed = {k: v for k, v in inherited.items() if stage not in OPTIONS[k].stages}
        settings = Settings(**{**inherited, **given, **fixed})
        late = [k for k in fixed if k in given and OPTIONS[k].parse(given[k]) != fixed[k]]
        return settings, late
