"""Where block functions run, within what memory, and what the user sees meanwhile."""

from smhdenoise.runtime.context import Runtime

__all__ = ["Runtime"]
