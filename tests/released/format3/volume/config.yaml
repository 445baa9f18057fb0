# Every setting of a run of smhdenoise 0.3.0. Give this file to --config to repeat it. summary.json
# names the input, and what the data chose for each `auto`.

# ---- spca ----
pixel_size: auto
diameter: auto
datadir: auto
subset: auto
sample: auto
basis: fourier-bessel
band: 0.7
truncation: 10.0
noise: spectrum
specks: true
max_shift: auto
landmarks: auto
phase_flipped: false
halves: false
poses: true

# ---- spca and filter ----
volume: auto
modes: 1
manifold: true
focus: auto
symmetry: auto

# ---- harmonics ----
epsilon: auto
angles: auto
neighbors: 8
search: fast
distance: wiener
debias: true
mirrors: true
normalization: sinkhorn
graph_size: 100000
count: auto

# ---- harmonics and filter ----
cutoff: auto
tune: risk

# ---- filter ----
method: adaptive

# ---- reconstruct ----
ctf: remove
float16: false
invert: false
align: false
names: relion

# ---- general ----
seed: 0
jobs: auto
memory: auto
scheduler: auto
overwrite: false
quiet: true
report: false
