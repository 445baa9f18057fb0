"""The report's section on the volume. `section.section` makes it."""
