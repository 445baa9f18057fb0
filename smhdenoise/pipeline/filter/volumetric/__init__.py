"""The volume in the filter: fitted after the graph, and blended with the graph's result."""
