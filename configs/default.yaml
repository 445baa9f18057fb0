# Every setting of smhdenoise, at its default. Copy this file, change what you need and give it to
# --config. `auto` leaves the choice to the data or the machine.

# ---- spca ----

# Pixel size in Å. Auto takes it from the metadata, then from the stack's header. Values: a number
# above 0 and at most 1000.
pixel_size: auto

# Particle diameter in Å. Auto estimates it from the images. Values: a number above 0 and at most
# 1e+06.
diameter: auto

# Where the stacks that a STAR or .cs file names are. Auto looks for the project directory. Values:
# the path of a directory.
datadir: auto

# The rows to use, counted from 1, such as 1-1000,2001-. Auto uses all. Values: rows counted from 1,
# such as 1-1000,2001-.
subset: auto

# Use this many rows, drawn from across all micrographs, for a first look. Auto uses all. Values: a
# whole number from 1 to 1000000000.
sample: auto

# The steerable basis in which the images are expanded. The paper uses prolates. Values:
# fourier-bessel or prolate.
basis: fourier-bessel

# Band limit as a share of the Nyquist frequency. Auto stops where the signal ends. Values: a number
# above 0 and at most 1.
band: auto

# The paper's T for the prolate basis. A larger value keeps fewer functions. Values: a number above
# 0 and at most 1e+09.
truncation: 10.0

# The noise model. spectrum estimates coloured noise and whitens it; white takes one level, its mean
# within the band; corners takes the variance of the corners, as the paper does. Values: spectrum,
# white or corners.
noise: spectrum

# Subtract small, dense specks and hot spots that lie anywhere in the picks. Turn it off if a dense
# label on a minority of crowded particles is taken for one. Values: true or false.
specks: true

# Search range for centring, as a share of the box. 0 turns centring off. Values: a number from 0 to
# 0.25.
max_shift: auto

# Number of landmark views. 0 turns them off, and with them the search for shifts. Picks are then
# scored only if a volume is found. Values: a whole number from 0 to 100000.
landmarks: auto

# The images are already phase-flipped. Values: true or false.
phase_flipped: false

# Keep every estimate of the two half-sets apart, so that an FSC stays honest. Values: true or
# false.
halves: false

# Start the volume from the input's 3-D poses, if it has any, and keep their frame. Values: true or
# false.
poses: true

# ---- spca and filter ----

# Fit the one volume behind all views, for the method adaptive. Auto keeps it where held-out images
# show a gain. Values: true or false.
volume: auto

# Modes of variation. Auto takes as many as held-out images support. Values: a whole number from 0
# to 8.
modes: auto

# Let the modes be harmonics of a graph of the particles, which follow a large motion and find
# discrete states. Without it they are linear. Values: true or false.
manifold: true

# Look for variation only within this mask, which is in the frame of the input's poses. Auto looks
# in the whole molecule. Values: the path of a mask.
focus: auto

# The particle's point group, such as C4, D2, T, O or I. Its axes are found. Auto finds the group
# too, and C1 imposes none. Values: a point group: C1 to C99, D1 to D99, T, O, I, or I1 to I4.
symmetry: auto

# ---- harmonics ----

# The kernel width ε, in units of the noise variance. Values: a number above 0 and at most 1e+12.
epsilon: auto

# The paper's K: how many in-plane rotations of each pair are compared. Values: a whole number from
# 1 to 4096.
angles: auto

# Neighbours of each image in the graph. all is the paper's dense graph. Values: a whole number from
# 1 to 1000000, or all.
neighbors: auto

# How neighbours are found. exact compares all pairs, in quadratic time. Values: fast or exact.
search: fast

# wiener weights each squared term by its Wiener weight and, where noise limits the graph, first
# shrinks each image toward those like it; plain is the paper's distance. Values: wiener or plain.
distance: wiener

# Leave out the edges from an image to itself, which noise would make dominant. Values: true or
# false.
debias: true

# Let mirror images be neighbours, as opposite views are. Values: true or false.
mirrors: true

# How the graph is corrected for uneven density. sinkhorn makes all degrees equal; density divides
# by them once; none is Algorithm 1 as printed. Values: sinkhorn, none or density.
normalization: sinkhorn

# The most images in one graph. A larger set is fitted on a sample or, without a volume, dealt into
# several graphs. Values: a whole number from 16 to 1000000000.
graph_size: 100000

# Eigenpairs to store for each angular frequency. Auto stores those below a given cutoff. Values: a
# whole number from 1 to 1000000.
count: auto

# ---- harmonics and filter ----

# The paper's λc: the method truncate keeps the harmonics whose eigenvalue is below it. Values: a
# number above 0 and at most 2.
cutoff: auto

# How ε and λc are chosen when they are not given. risk takes ε from the noise and the distances,
# and λc from the estimated error; likelihood is the paper's Appendix A. Values: risk or likelihood.
tune: risk

# ---- filter ----

# adaptive fits a soft cut-off by least squares; truncate is the paper's Algorithm 2; wiener and
# spca are the paper's baselines. Values: adaptive, truncate, wiener or spca.
method: adaptive

# ---- reconstruct ----

# remove estimates the projection; keep estimates the input without its noise. With no CTF known,
# both are keep. Values: remove or keep.
ctf: remove

# Write 16-bit pixels (MRC mode 12), at half the size. RELION reads them from version 4 on; 3.1 and
# ASPIRE refuse them. Values: true or false.
float16: false

# Invert the contrast of the output. Values: true or false.
invert: false

# Centre each image and turn it onto its view. The input's poses do not fit such images. Values:
# true or false.
align: false

# How the STAR files, and selections from them, name stacks. relion starts from the project
# directory; folder starts from the STAR file's folder, as ASPIRE and cryoDRGN do. Values: relion or
# folder.
names: relion

# ---- general ----

# Seed of every random choice. Values: a whole number from 0 to 4294967295.
seed: 0

# Threads. Auto follows the CPU affinity, the cgroup and SLURM. Values: a whole number from 1 to
# 4096.
jobs: auto

# Memory budget, such as 16G. Auto is 80 % of what the machine, the cgroup and SLURM allow. Values:
# a size of at least 64M, with its unit, such as 800M or 16G.
memory: auto

# Address or scheduler file of a Dask cluster. Auto runs on this machine. Values: the address of a
# Dask scheduler or the path of its scheduler file.
scheduler: auto

# Replace outputs that exist. Values: true or false.
overwrite: false

# Print only the result, warnings and errors. Values: true or false.
quiet: false

# End a whole run by writing report.html. Values: true or false.
report: true
