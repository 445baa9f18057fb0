"""The work of each command: file in, file out, whole files or none."""
