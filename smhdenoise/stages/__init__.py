"""The work of each command, file in and file out."""
