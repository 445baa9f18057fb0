"""Gauss-Newton steps on candidate poses, and the choice among them.

A candidate is a row of float64 with the columns below. After LINEAR come the amplitude and each
mode's coordinate, and then the members of `PosePosterior.resolved`.
"""

import math

from smhdenoise.compiled.jit import kernel
from smhdenoise.compiled.kinds import Doubles, Floats, Pairs, SpareDoubles, SpareFloats, SpareLongs
from smhdenoise.compiled.lanes import (
    LANES,
    PAIR,
    after,
    copy,
    load,
    load_pairs,
    spread,
    store,
    total,
)
from smhdenoise.compiled.sampling import locate, moved, sample

ROTATION, SHIFT, ALIVE, EVIDENCE, MISFIT, LINEAR = 0, 9, 11, 12, 13, 14
#: The unknowns before the modes' coordinates: the amplitude, three turns and two shifts.
POSE_COLUMNS = 6
#: A turn is damped as by a prior of this deviation, and is never longer than the other; radians.
TURN_DEVIATION, LONGEST_TURN = 0.25, 0.15
#: The longest step of a shift, as a share of the box.
LONGEST_MOVE = 0.03
LEAST_AMPLITUDE = 0.1


@kernel
def products(
    spectrum: Pairs,
    reach: int,
    modes: Pairs,
    number: int,
    mode_reach: int,
    mode_count: int,
    plane: Floats,
    size: int,
    count: int,
    step: float,
    data: Pairs,
    gains: Floats,
    width: int,
    candidates: Doubles,
    n: int,
    each: int,
    out: Doubles,
    cells: SpareLongs,
    within: SpareFloats,
    spare: SpareFloats,
    columns: SpareFloats,
) -> None:
    """Into (n, each, c, c), for the live candidates: the inner products that a step needs.

    The c columns are the slice; its derivatives for turns about the image's x, y and z in radians,
    and for shifts along y and x in radians per step of the cube; the slice of each mode; all these
    times the gain; and last the centred image.
    data, gains : (n, width), of which the first `count` points are used.
    cells, within : twice what `locate` needs. spare : 3·size + 9. columns : (c + 2)·c·LANES.
    """
    c, length = POSE_COLUMNS + number + 1, LINEAR + 3 + 2 * number
    gain, r, sums = after(spare, 2 * size), after(spare, 3 * size), after(columns, c * PAIR)
    cube = 2 * (2 * mode_reach + 1) * (2 * mode_reach + 1) * (mode_reach + 1)
    mode_cells, mode_within = after(cells, size), after(within, 7 * size)
    for k in range(n * each):
        own = after(candidates, k * length)
        if not own[ALIVE]:
            continue
        copy(spare, after(data, 2 * width * (k // each)), 2 * count)
        copy(gain, after(gains, width * (k // each)), count)
        for i in range(9):
            r[i] = own[ROTATION + i]
        for i in range(2 if number else 1):
            points, far = (mode_count, mode_reach) if i else (count, reach)
            locate(r, plane, size, points, far, after(cells, i * size), after(within, 7 * i * size))
        for i in range(c * c):
            store(sums, i * LANES, spread(0))
        for group in range(size // LANES):
            at = group * LANES
            real, imaginary = sample(spectrum, reach, cells, within, size, at)
            ky, kx, g = load(plane, at), load(plane, size + at), load(gain, at)
            u, v = load_pairs(spare, 2 * at)
            u, v = moved(u, v, plane, size, at, -own[SHIFT] / step, -own[SHIFT + 1] / step)
            for part in range(2):
                value, x, y, z = imaginary if part else real
                other = 0 - g * real[0] if part else g * imaginary[0]
                across = g * (
                    ky * (r[0] * x + r[1] * y + r[2] * z) - kx * (r[3] * x + r[4] * y + r[5] * z)
                )
                along, to = g * (r[6] * x + r[7] * y + r[8] * z), after(columns, part * LANES)
                store(to, 0, g * value)
                store(to, PAIR, 0 - ky * along)
                store(to, 2 * PAIR, kx * along)
                store(to, 3 * PAIR, across)
                store(to, 4 * PAIR, ky * other)
                store(to, 5 * PAIR, kx * other)
                store(to, (c - 1) * PAIR, v if part else u)
            g *= load(plane, 2 * size + at)
            for i in range(number):
                u = v = spread(0)
                if at < mode_count:
                    mode = after(modes, i * cube)
                    real, imaginary = sample(mode, mode_reach, mode_cells, mode_within, size, at)
                    u, v = g * real[0], g * imaginary[0]
                store(columns, (POSE_COLUMNS + i) * PAIR, u)
                store(columns, (POSE_COLUMNS + i) * PAIR + LANES, v)
            for i in range(c):
                u, v = load(columns, i * PAIR), load(columns, i * PAIR + LANES)
                for j in range(i + 1):
                    added = u * load(columns, j * PAIR) + v * load(columns, j * PAIR + LANES)
                    store(sums, (i * c + j) * LANES, load(sums, (i * c + j) * LANES) + added)
        for i in range(c):
            for j in range(i + 1):
                product = total(load(sums, (i * c + j) * LANES))
                out[(k * c + i) * c + j] = out[(k * c + j) * c + i] = product


@kernel
def climb(
    all_products: Doubles,
    number: int,
    count: int,
    step: float,
    contrast: float,
    spread_of_shifts: float,
    uniform: float,
    candidates: Doubles,
    n: int,
    spare: SpareDoubles,
) -> None:
    """One step of each live candidate, in which the model is linear in all c unknowns.

    They are in units of their priors' deviations, and counted from their priors' means.
    uniform : what is added to each evidence. spare : (c + 4)·c + 9.
    """
    c = POSE_COLUMNS + number
    scale, values, pull = spare, after(spare, c), after(spare, 2 * c)
    solution, matrix, old = after(spare, 3 * c), after(spare, 4 * c), after(spare, (4 + c) * c)
    for k in range(n):
        own = after(candidates, k * (LINEAR + 3 + 2 * number))
        if not own[ALIVE]:
            continue
        gram = after(all_products, k * (c + 1) * (c + 1))
        match = after(gram, c * (c + 1))
        amplitude = max(
            1 + (match[0] - gram[0]) / (gram[0] + 1 / (contrast * contrast)), LEAST_AMPLITUDE
        )
        for i in range(c):
            scale[i], values[i] = amplitude * TURN_DEVIATION if i < POSE_COLUMNS else 1.0, 0
        scale[0], values[0], rate = contrast, 1, amplitude * 2 * math.pi / step
        scale[4] = scale[5] = rate * spread_of_shifts
        values[4], values[5] = -rate * own[SHIFT], -rate * own[SHIFT + 1]
        for i in range(c):
            pull[i] = match[i] * scale[i]
            for j in range(c):
                pull[i] -= gram[i * (c + 1) + j] * values[j] * scale[i]
                matrix[i * c + j] = gram[i * (c + 1) + j] * scale[i] * scale[j] + (i == j)
        penalty = fit = 0.0
        for p in range(c):  # Gauss-Jordan inversion. No pivot is below 1, but for rounding.
            pivot = max(matrix[p * c + p], 1.0)
            penalty, matrix[p * c + p] = penalty + math.log(pivot), 1
            for j in range(c):
                matrix[p * c + j] /= pivot
            for i in range(c):
                if i != p:
                    factor, matrix[i * c + p] = matrix[i * c + p], 0
                    for j in range(c):
                        matrix[i * c + j] -= factor * matrix[p * c + j]
        for i in range(c):
            solution[i] = 0
            for j in range(c):
                solution[i] += matrix[i * c + j] * pull[j]
            values[i] += solution[i] * scale[i]
            penalty += solution[i] * solution[i]
            fit += values[i] * (match[i] - gram[i * (c + 2)] * values[i] / 2)
            for j in range(i):
                fit -= values[i] * gram[i * (c + 1) + j] * values[j]
        own[EVIDENCE] = fit - penalty / 2 + uniform
        own[MISFIT] = math.log(max(match[c] - 2 * fit, 1e-6) / (2 * count))
        own[LINEAR], resolved = max(values[0], LEAST_AMPLITUDE), after(own, LINEAR + 1 + number)
        resolved[0], resolved[1] = (
            1 - (matrix[4 * (c + 1)] + matrix[5 * (c + 1)]) / 2,
            1 - matrix[0],
        )
        for i in range(number):
            own[LINEAR + 1 + i] = values[POSE_COLUMNS + i]
            resolved[2 + i] = 1 - matrix[(POSE_COLUMNS + i) * (c + 1)]
        for i in range(2):
            move = solution[4 + i] * spread_of_shifts - own[SHIFT + i]
            own[SHIFT + i] += min(max(move, -LONGEST_MOVE), LONGEST_MOVE)

        # Rodrigues' formula, on each column of the rotation.
        x, y, z = solution[1], solution[2], solution[3]
        norm = math.sqrt(x * x + y * y + z * z) + 1e-30
        x, y, z, angle = x / norm, y / norm, z / norm, min(norm * TURN_DEVIATION, LONGEST_TURN)
        cos, sin = math.cos(angle), math.sin(angle)
        copy(old, own, 9)
        for j in range(3):
            u, v, w = old[j], old[3 + j], old[6 + j]
            along = (x * u + y * v + z * w) * (1 - cos)
            own[j] = u * cos + (y * w - z * v) * sin + x * along
            own[3 + j] = v * cos + (z * u - x * w) * sin + y * along
            own[6 + j] = w * cos + (x * v - y * u) * sin + z * along


@kernel
def prune(
    candidates: Doubles,
    n: int,
    each: int,
    length: int,
    margin: float,
    share: float,
    most: int,
    turn: float,
    move: float,
    group: Doubles,
    order: int,
    spare: SpareDoubles,
) -> None:
    """Put each image's live candidates first, the likeliest first. See `Candidates.prune`."""
    for image in range(n):
        own, kept, least = after(candidates, image * each * length), 0, 0.0
        for _ in range(each):
            best = -1
            for k in range(kept, each):
                if own[k * length + ALIVE] and (
                    best < 0
                    or math.isnan(own[best * length + EVIDENCE])
                    or own[k * length + EVIDENCE] > own[best * length + EVIDENCE]
                ):
                    best = k
            if best < 0:
                break
            one = after(own, best * length)
            if not kept:
                least = one[EVIDENCE] - margin - share * abs(one[EVIDENCE])
            alive = kept < most and (kept == 0 or one[EVIDENCE] >= least)
            for k in range(kept * order if alive else 0):
                other, member = after(own, k // order * length), after(group, 9 * (k % order))
                y, x, trace = one[SHIFT] - other[SHIFT], one[SHIFT + 1] - other[SHIFT + 1], 0.0
                for i in range(3):
                    for j in range(3):
                        row = after(other, 3 * i)
                        turned = (
                            row[0] * member[j] + row[1] * member[3 + j] + row[2] * member[6 + j]
                        )
                        trace += one[3 * i + j] * turned
                if trace > 1 + 2 * math.cos(turn) and y * y + x * x < move * move:
                    alive = False
            one[ALIVE] = alive
            if alive and best != kept:
                copy(spare, one, length)
                copy(one, after(own, kept * length), length)
                copy(after(own, kept * length), spare, length)
            kept += alive
