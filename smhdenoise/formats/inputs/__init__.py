"""From the files that a user names to one set of `Particles`."""
