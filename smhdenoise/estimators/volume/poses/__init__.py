"""Where each image lies on a volume: a global search, then a posterior. Start at `posing`."""
