"""Filters on the graph, and the choice of their parameters."""
