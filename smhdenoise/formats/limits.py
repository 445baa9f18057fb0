"""The largest input that is read. Anything larger is refused before memory is set aside for it."""

MAX_BOX = 2048  # pixels; the largest particles are boxed at about 1,500
MAX_MAP_BOX = 1024  # voxels; 4 GiB as float32
MAX_PARTICLES = 50_000_000
MAX_COLUMNS = 1000  # of one table
MAX_TABLES = 1000  # of one STAR file
MAX_LINE_BYTES = 1 << 20  # of a STAR file, and of the header of a .cs file
