"""The four stages as computations on HDF5 groups, on disk or in memory."""
