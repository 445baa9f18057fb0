"""The experiments of the paper. Each module has a `run` that `main.EXPERIMENTS` lists."""
