"""The paper on arrays: its graph, the uses that it proposes, and its baselines."""
