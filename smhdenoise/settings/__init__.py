"""Every setting, declared once for the flags, the YAML keys and the manual."""

from smhdenoise.settings.options import Option
from smhdenoise.settings.schema import OPTIONS, STAGES, Settings

__all__ = ["OPTIONS", "STAGES", "Option", "Settings"]
