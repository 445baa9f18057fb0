# The paper's recipe: prolates, the debiased graph of Algorithm 1, and Algorithm 2's truncation and
# least squares, tuned as in Appendix A. It expects centred particles in white noise.
#
#     smhdenoise run particles.mrcs -o out --config configs/paper.yaml

basis: prolate
band: 0.5
truncation: 10
noise: corners
max_shift: 0
landmarks: 0
volume: false

distance: plain
angles: 256
debias: true
mirrors: false
normalization: none

method: truncate
tune: likelihood
