# Every setting of a run of smhdenoise 0.3.0. Give this file to --config to repeat it. summary.json
# names the input, and what the data chose for each `auto`.

# ---- spca ----
pixel_size: auto
diameter: auto
datadir: auto
subset: auto
sample: auto
basis: fourier-bessel
band: 0.6
truncation: 10.0
noise: spectrum
specks: true
max_shift: auto
landmarks: 0
phase_flipped: false
halves: true
poses: true

# ---- spca and filter ----
volume: auto
modes: auto
manifold: true
focus: auto
symmetry: auto

# ---- harmonics ----
epsilon: auto
angles: auto
neighbors: 6
search: fast
distance: wiener
debias: true
mirrors: true
normalization: sinkhorn
graph_size: 100000
count: auto

# ---- harmonics and filter ----
cutoff: 0.35
tune: risk

# ---- filter ----
method: truncate

# ---- reconstruct ----
ctf: remove
float16: true
invert: false
align: false
names: relion

# ---- general ----
seed: 7
jobs: auto
memory: 1G
scheduler: auto
overwrite: false
quiet: true
report: false
