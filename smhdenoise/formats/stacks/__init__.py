"""From the image names in a table to the stacks on disk, and back."""
