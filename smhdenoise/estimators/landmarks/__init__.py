"""Landmarks: a few denoised views, against which noisy picks are centred, scored and estimated.

They are close kin of the 2-D class averages of maximum-likelihood classification: the means of a
mixture model, fitted by expectation-maximisation (EM) over in-plane angles and shifts. They differ
in that mirror images share a landmark, and in that a pick is only ever compared with landmarks that
were made without it. They are not in the paper, which takes images as centred.

fit        the whole fit: start at `fit_landmarks`
model      the finished `LandmarkModel`, which predicts any picks
mixture    one set of landmarks
align      the E-step: the posterior over a pick's poses
shifts     the refinement of a shift
em         the M-step, and the state of a fit
centering  a common centre for all landmarks, and a test for off-centre picks

A template is a landmark or its mirror image: template n_landmarks + j mirrors landmark j. A pose is
a template, an angle and a shift. Units are those of `alignment`.
"""
