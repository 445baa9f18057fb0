"""Whether the picks hold only the template that picked them.

A picker that matches a template to pure noise keeps the boxes that happen to look like it. They
give a map of the template, which held-out picks and independent halves bear out. But each such box
only just passed the picker's bar, so their matches scatter less than those of real particles under
noise must.
"""

import numpy as np
from scipy.spatial.transform import Rotation

from smhdenoise.arrays import Array, complex_view
from smhdenoise.model.comparison import Gain, evidence
from smhdenoise.model.parameters import Model, Picks
from smhdenoise.observations.observed import Observations

#: In nats, the most that a picker finds of its template in noise: it keeps one box in 5,000.
TEMPLATE_EVIDENCE = 8.5
#: The amplitudes among which that of the simulated particles is looked for.
AMPLITUDES = np.linspace(0.6, 1.2, 4)


def simulated(model: Model, picks: Picks, amplitude: float, seed: int) -> Picks:
    """Picks that are drawn from the model, with the CTFs of these. All its particles have this one
    amplitude, so real ones can only scatter more."""
    grid, gains, n = model.volume.grid, picks.read(picks.rows).gains, len(picks)
    rng = np.random.default_rng(seed)
    rotations, shifts = Rotation.random(n, rng=rng).as_matrix(), rng.normal(0, model.shift, (n, 2))
    slices = grid.slices(model.volume.spectrum, rotations, shifts=shifts) * grid.band.fold
    amplitudes = amplitude * (rng.random((n, 1)) > model.empty)
    noise = complex_view(rng.standard_normal((n, 2 * len(grid.band)), np.float32))
    noise *= np.sqrt(model.noise[np.rint(grid.band.radius).astype(int)])
    data = (amplitudes * gains * slices + noise).astype(np.complex64)
    return Picks(Observations(data, gains).take, np.arange(n), picks.power)


def holds_only_template(
    model: Model, held_out: Picks, detail: float, rng: np.random.Generator
) -> bool:
    """Whether the evidence of held-out picks is faint, and scatters less than that of particles."""
    grids, draws = map(int, rng.integers(2**32, size=2))
    found = evidence(model, held_out, detail, grids)
    if found.mean() > TEMPLATE_EVIDENCE:
        return False

    def of_particles(amplitude: float) -> Array:
        return evidence(model, simulated(model, held_out, amplitude, draws), detail, grids)

    # Simulated particles also match the map's errors. So they are weakened, until they match it as
    # well on average as the real picks do.
    means = [of_particles(amplitude).mean() for amplitude in AMPLITUDES]
    expected = of_particles(float(np.interp(found.mean(), means, AMPLITUDES)))
    missing = np.abs(expected - np.median(expected)) - np.abs(found - np.median(found))
    return Gain.of(missing).significant
