"""The dull explanation of a rare state: it is the common one, upside down.

A molecule that looks somewhat alike when it is turned over gets that pose in some picks, where the
search misses the true one. Those picks then all differ from the volume in the same way.
"""

from dataclasses import replace

from smhdenoise.estimators.volume.frames.symmetry import copies_in, find_axes, generators
from smhdenoise.estimators.volume.refinement import Refinement
from smhdenoise.validation.significance import GROSS

#: The volume is made anew if this share of the picks gains GROSS nats by being turned over.
LEAST_TURNED = 0.01


def turned_over(one: Refinement) -> Refinement | None:
    """With each pick also tried after the half turn that changes the volume least; None if too few
    fit better so."""
    assert one.fits
    axes = find_axes(one.model.whole, one.model.radius, "C2")
    other = copies_in(axes, generators("C2")).of(one.poses)
    poses = one.poses[:, :1].beside(other).beside(one.poses[:, 1:-1])
    found = replace(one, poses=poses, jumped=0.0).posed()
    assert found.fits
    turned = (found.fits.evidence > one.fits.evidence + GROSS) & (found.weights > 0.5)
    turned &= (found.poses.rotations[:, 0] * one.poses.rotations[:, 0]).sum(axis=(1, 2)) < 0
    return found if turned.mean() >= LEAST_TURNED else None
