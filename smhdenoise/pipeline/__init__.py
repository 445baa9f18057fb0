"""The four stages as computations on HDF5 groups, on disk or in memory.

Each stage is a folder, and its `stage.py` follows its section of docs/method.md. The modules beside
the folders serve all four; `store` alone knows where things lie in a stage file.
"""
