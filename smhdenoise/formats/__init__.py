"""Files: MRC stacks, STAR and cryoSPARC metadata, and stage files."""
