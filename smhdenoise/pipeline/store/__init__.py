"""The layout of a stage file. No module outside this package names a dataset.

docs/stage-files.md gives every member's shape, unit and meaning.
"""
