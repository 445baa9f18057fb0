"""The compiled loops: central slices of a 3-D spectrum, their derivatives and their adjoint.

A spectrum is (2r + 1, 2r + 1, r + 1) complex64, the half x ≥ 0 of a cube centred on frequency 0,
and is interpolated linearly. `plane` is (2, p) float32, the (ky, kx) of a slice in steps of that
cube, all shorter than r − 1. No loop holds the interpreter's lock.
"""

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.compiled.jit import compiled

F32, INDEX = np.float32, np.uint64
#: The columns of `products` before the modes': the slice, three turns and two shifts.
POSE_COLUMNS = 6


@compiled
def _locate(rotation: Array, plane: Array, reach: int, corner: Array, within: Array) -> None:
    """Each point's first corner in the flattened cube, and (4, p) where it lies within its cell
    along x, y and z, and −1 if its conjugate stands for it."""
    a, b, c = rotation[0, 0], rotation[0, 1], rotation[0, 2]
    d, e, f = rotation[1, 0], rotation[1, 1], rotation[1, 2]
    middle, row, side = F32(reach), np.int32(reach + 1), np.int32(2 * reach + 1)
    for p in range(len(corner)):
        ky, kx = plane[0, p], plane[1, p]
        x = a * kx + d * ky
        sign = F32(-1) if x < 0 else F32(1)
        x, y, z = sign * x, sign * (b * kx + e * ky) + middle, sign * (c * kx + f * ky) + middle
        i, j, k = np.int32(x), np.int32(y), np.int32(z)
        corner[p] = (k * side + j) * row + i
        within[0, p], within[1, p], within[2, p] = x - F32(i), y - F32(j), z - F32(k)
        within[3, p] = sign


@compiled
def _sample(spectrum: Array, corner: Array, within: Array, out: Array) -> None:
    """Into (4, 2, p): the value and its slopes along x, y and z, as real and imaginary parts."""
    flat = spectrum.reshape(-1).view(F32)
    dx, dy = INDEX(2), INDEX(2 * spectrum.shape[2])
    dz = dy * INDEX(spectrum.shape[1])
    for p in range(len(corner)):
        u, v, w, sign = within[0, p], within[1, p], within[2, p], within[3, p]
        for part in range(2):
            at = INDEX(2 * corner[p] + part)
            a, b, c, d = flat[at], flat[at + dy], flat[at + dz], flat[at + dy + dz]
            at += dx
            da, db = flat[at] - a, flat[at + dy] - b
            dc, dd = flat[at + dz] - c, flat[at + dy + dz] - d
            a, b, c, d = a + u * da, b + u * db, c + u * dc, d + u * dd
            low, high = a + v * (b - a), c + v * (d - c)
            near, far = da + v * (db - da), dc + v * (dd - dc)
            # Conjugation turns the imaginary part round, and the flip turns the slopes round.
            even, odd = (sign, F32(1)) if part else (F32(1), sign)
            out[0, part, p] = even * (low + w * (high - low))
            out[1, part, p] = odd * (near + w * (far - near))
            out[2, part, p] = odd * (b - a + w * (d - c - b + a))
            out[3, part, p] = odd * (high - low)


@compiled
def _interpolate(spectrum: Array, corner: Array, within: Array, out: Array) -> None:
    """Into (2p,): the values alone, as pairs of real numbers."""
    flat = spectrum.reshape(-1).view(F32)
    dx, dy = INDEX(2), INDEX(2 * spectrum.shape[2])
    dz = dy * INDEX(spectrum.shape[1])
    for p in range(len(corner)):
        u, v, w = within[0, p], within[1, p], within[2, p]
        for part in range(2):
            at = INDEX(2 * corner[p] + part)
            a, b, c, d = flat[at], flat[at + dy], flat[at + dz], flat[at + dy + dz]
            at += dx
            a, b = a + u * (flat[at] - a), b + u * (flat[at + dy] - b)
            c, d = c + u * (flat[at + dz] - c), d + u * (flat[at + dy + dz] - d)
            low, high = a + v * (b - a), c + v * (d - c)
            out[2 * p + part] = (low + w * (high - low)) * (within[3, p] if part else F32(1))


@compiled
def slices(spectrum: Array, rotations: Array, plane: Array) -> Array:
    """(n, 2p) float32: the slices at (n, 3, 3) rotations, as pairs of real numbers."""
    count = plane.shape[1]
    out = np.empty((len(rotations), 2 * count), F32)
    corner, within = np.empty(count, np.int32), np.empty((4, count), F32)
    for n in range(len(rotations)):
        _locate(rotations[n], plane, spectrum.shape[2] - 1, corner, within)
        _interpolate(spectrum, corner, within, out[n])
    return out


@compiled
def insert(sums: Array, rotations: Array, plane: Array, values: Array, weights: Array) -> None:
    """The adjoint of `slices`: add (n, 2p) values and (n, p) weights to a cube of (..., 3) sums."""
    flat, count = sums.reshape(-1), plane.shape[1]
    dy = INDEX(3 * sums.shape[2])
    dz = dy * INDEX(sums.shape[1])
    corner, within = np.empty(count, np.int32), np.empty((4, count), F32)
    for n in range(len(rotations)):
        _locate(rotations[n], plane, sums.shape[2] - 1, corner, within)
        for p in range(count):
            u, v, w = within[0, p], within[1, p], within[2, p]
            real, imaginary = values[n, 2 * p], values[n, 2 * p + 1] * within[3, p]
            weight = weights[n, p]
            for k in range(2):
                for j in range(2):
                    share = (w if k else F32(1) - w) * (v if j else F32(1) - v)
                    at = INDEX(3 * corner[p]) + INDEX(k) * dz + INDEX(j) * dy
                    left, right = share - share * u, share * u
                    flat[at] += left * real
                    flat[at + INDEX(1)] += left * imaginary
                    flat[at + INDEX(2)] += left * weight
                    flat[at + INDEX(3)] += right * real
                    flat[at + INDEX(4)] += right * imaginary
                    flat[at + INDEX(5)] += right * weight


@compiled
def products(
    spectrum: Array,
    modes: Array,
    mode_points: int,
    rotations: Array,
    plane: Array,
    data: Array,
    gains: Array,
) -> Array:
    """(n, c, c): the inner products of what is needed for a Gauss-Newton step on n poses.

    The columns are the slice; its derivatives for turns about the image's x, y and z in radians,
    and for shifts along y and x in radians per step of the cube; the slice of each mode, at the
    first `mode_points` points; all these times the gain; and last the image.
    modes : (modes, ...) spectra, in a cube that may be smaller.
    data, gains : (n, 2p) centred images as pairs of real numbers, and their (n, p) gains.
    """
    count, size = plane.shape[1], POSE_COLUMNS + len(modes) + 1
    out = np.empty((len(rotations), size, size))
    corner, within = np.empty(count, np.int32), np.empty((4, count), F32)
    local, columns = np.empty((4, 2, count), F32), np.zeros((size, 2, count), F32)
    flat, values = columns.reshape(size, 2 * count), np.empty(2 * count, F32)
    for n in range(len(rotations)):
        r = rotations[n]
        _locate(r, plane, spectrum.shape[2] - 1, corner, within)
        _sample(spectrum, corner, within, local)
        for part in range(2):
            for axis in range(3):  # the slopes, in the image's frame
                x, y, z = r[axis, 0], r[axis, 1], r[axis, 2]
                for p in range(count):
                    slope = x * local[1, part, p] + y * local[2, part, p] + z * local[3, part, p]
                    columns[1 + axis, part, p] = slope * gains[n, p]
            for p in range(count):
                gx, gy, gz = columns[1, part, p], columns[2, part, p], columns[3, part, p]
                columns[1, part, p], columns[2, part, p] = -plane[0, p] * gz, plane[1, p] * gz
                columns[3, part, p] = plane[0, p] * gx - plane[1, p] * gy
            for p in range(count):
                columns[0, part, p] = local[0, part, p] * gains[n, p]
                columns[size - 1, part, p] = data[n, 2 * p + part]
        for axis in range(2):
            for p in range(count):
                columns[4 + axis, 0, p] = plane[axis, p] * columns[0, 1, p]
                columns[4 + axis, 1, p] = -plane[axis, p] * columns[0, 0, p]
        if len(modes):
            _locate(r, plane, modes.shape[3] - 1, corner[:mode_points], within)
        for mode in range(len(modes)):
            _interpolate(modes[mode], corner[:mode_points], within, values)
            for p in range(mode_points):
                columns[POSE_COLUMNS + mode, 0, p] = values[2 * p] * gains[n, p]
                columns[POSE_COLUMNS + mode, 1, p] = values[2 * p + 1] * gains[n, p]
        for i in range(size):
            for j in range(i + 1):
                total = F32(0)
                for p in range(2 * count):
                    total += flat[i, p] * flat[j, p]
                out[n, i, j] = out[n, j, i] = total
    return out


@compiled
def turned_sums(sums: Array, rotations: Array) -> Array:
    """The total over (g, 3, 3) rotations of a cube of complete (..., 3) sums, turned by each."""
    out, reach = np.zeros_like(sums), sums.shape[2] - 1
    for r in rotations:
        for k, j, i in np.ndindex(sums.shape[:3]):
            a, b, c = F32(i), F32(j - reach), F32(k - reach)
            if a * a + b * b + c * c >= (reach - 0.01) ** 2:
                continue
            x = r[0, 0] * a + r[0, 1] * b + r[0, 2] * c
            sign = F32(-1) if x < 0 else F32(1)
            y = sign * (r[1, 0] * a + r[1, 1] * b + r[1, 2] * c) + F32(reach)
            z = sign * (r[2, 0] * a + r[2, 1] * b + r[2, 2] * c) + F32(reach)
            x *= sign
            real = imaginary = weight = F32(0)
            for corner in range(8):
                u, v, w = int(x) + corner % 2, int(y) + corner // 2 % 2, int(z) + corner // 4
                share = (F32(1) - abs(x - F32(u))) * (F32(1) - abs(y - F32(v)))
                share *= F32(1) - abs(z - F32(w))
                real += share * sums[w, v, u, 0]
                imaginary += share * sums[w, v, u, 1]
                weight += share * sums[w, v, u, 2]
            out[k, j, i, 0] += real
            out[k, j, i, 1] += sign * imaginary
            out[k, j, i, 2] += weight
    return out
