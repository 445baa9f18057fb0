"""The error that users are meant to read."""

import errno

#: The codes of an `OSError` that mean a full disk, a full quota or too large a file.
NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class InputError(ValueError):
    """Input or settings that cannot be used. The message names the cause and the remedy."""
