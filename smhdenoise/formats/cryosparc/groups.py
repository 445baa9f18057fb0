"""cryoSPARC's `.csg` files: which `.cs` file holds each result of a group."""

from pathlib import Path

import yaml

from smhdenoise.errors import InputError
from smhdenoise.formats.limits import MAX_LINE_BYTES
from smhdenoise.formats.stacks.locate import locate_stacks
from smhdenoise.formats.streams import read_text

GROUP_SUFFIX = ".csg"


def read_group(path: Path) -> dict[str, Path]:
    """The file of each result, by the prefix of its fields, such as `blob` and `ctf`."""
    if len(text := next(read_text(path, MAX_LINE_BYTES + 1), "")) > MAX_LINE_BYTES:
        raise _damaged(path)
    try:
        content = yaml.load(text.encode(errors="replace").expandtabs(2), yaml.BaseLoader)
        kind = content.get("group", {}).get("type", "particle").lower()
        names = {k: v["metafile"].removeprefix(">") for k, v in content["results"].items()}
    except (yaml.YAMLError, LookupError, TypeError, AttributeError, ValueError, RecursionError):
        raise _damaged(path) from None
    if not names or any("\0" in name for name in names.values()):
        raise _damaged(path)
    if kind != "particle":
        raise InputError(f"{path} is a group of the type {kind}. Give a group of particles.")
    files = {}
    for (result, name), file in zip(
        names.items(), locate_stacks(list(names.values()), path).paths, strict=True
    ):
        if file is None:
            raise InputError(
                f"{path} has its {result} in {name}, which was not found. Put that file beside it."
            )
        files[result] = file
    return files


def _damaged(path: Path) -> InputError:
    return InputError(
        f"{path} is not a cryoSPARC group: YAML with a metafile for each of its results. "
        "Export the particles again, or give their .cs files."
    )
