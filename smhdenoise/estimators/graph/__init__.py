"""The steerable graph as an estimator. `graph` has the mathematics that it shares with the library.

metric         the distance between images
neighborhoods  from points to edges
width          the kernel's ε and K
model          the finished `GraphModel`, which predicts its own images and new ones
polynomial     the soft cut-off
"""
