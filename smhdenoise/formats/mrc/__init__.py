"""MRC2014 stacks and maps."""
