"""Landmarks: a few denoised views, against which noisy picks are centred and scored.

Landmarks are close kin of the 2-D class averages of maximum-likelihood classification: the means
of a mixture model, fitted by expectation-maximisation (EM) over in-plane angles and shifts. They
differ in that mirror images share a landmark, and in that a pick is only ever compared with
landmarks that were made without it. They are not in the paper, which takes images as centred.

    model       the mixture model
    templates   correlation with the landmarks, and refinement of a shift
    search      the coarse search, from all poses to a few candidates
    align       the E-step: the posterior over those candidates
    fit         the M-step, and the state of a fit
    centering   a common centre for all landmarks, and a test for off-centre picks
    schedule    the whole fit: start at `fit_landmarks`
    ensemble    a finished fit, applied to any picks

A template is a landmark or its mirror image: of n_templates = 2·n_landmarks, template
n_landmarks + j mirrors landmark j. A pose is a template, an angle and a shift.

Shapes: n picks, d steerable coefficients, len(band) Fourier coefficients, and the paper's K angles.
Units: shifts are (y, x) in shares of the box, and angles are in radians. Spectra and coefficients
are in standard deviations of the noise, so energies and correlations are in noise variances.
Logarithms of probabilities and of odds are in nats.
"""
