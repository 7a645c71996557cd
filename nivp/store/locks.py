"""Locks on files. The system frees one when its process ends, however it ends."""

import errno
import fcntl
from pathlib import Path
from typing import IO

from nivp.errors import StoreError

_UNSUPPORTED = (errno.ENOLCK, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP)


def acquire(file: IO[str], wait: bool) -> bool:
    """Lock an open file until it is closed. False if another has it, unless told to `wait`."""
    try:
        fcntl.flock(file, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
    except BlockingIOError:
        return False
    except OSError as error:
        if error.errno not in _UNSUPPORTED:
            raise
        raise StoreError(
            f"cannot lock files in {Path(file.name).parent}: its file system lacks `flock` "
            f"({error.strerror}). Choose a `results` folder on another, or have it mounted with "
            "locks: the option `flock` on Lustre, and no `nolock` on NFS."
        ) from None
    return True
