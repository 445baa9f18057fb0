"""How far from the centre the picked particle can reach, before there is a volume to say."""

from dataclasses import dataclass

#: The widest radius: a volume must fit into the box.
WIDEST = 0.47


@dataclass(frozen=True)
class Extent:
    """A radius that holds the particle and none of its neighbours, and whether they set it."""

    radius: float
    crowded: bool = False
