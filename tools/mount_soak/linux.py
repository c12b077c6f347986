"""The system calls that Python's library lacks."""

import ctypes
import errno
import os
from pathlib import Path

_CLONE_NEWNS = 0x20000
_MS_REC = 0x4000
_MS_PRIVATE = 0x40000
_FALLOC_FL_KEEP_SIZE = 1
_FALLOC_FL_PUNCH_HOLE = 2
MNT_FORCE = 1
MNT_DETACH = 2

_libc = ctypes.CDLL(None, use_errno=True)


def _check(result: int, *harmless: int) -> None:
    if result != 0 and (code := ctypes.get_errno()) not in harmless:
        raise OSError(code, os.strerror(code))


def enter_private_mount_namespace() -> None:
    """Hides this process's mounts from tests that run beside it, and ends them with it."""
    _check(_libc.unshare(_CLONE_NEWNS))
    # In a chroot, the root may not be a mount point, and then its propagation cannot be changed.
    _check(_libc.mount(None, b"/", None, ctypes.c_ulong(_MS_REC | _MS_PRIVATE), None), errno.EINVAL)


def mount_tmpfs(path: Path) -> None:
    _check(_libc.mount(b"tmpfs", bytes(path), b"tmpfs", ctypes.c_ulong(0), b"mode=700,size=2g"))


def unmount(path: Path, flags: int = 0) -> None:
    """Does nothing if nothing is mounted at `path`."""
    _check(_libc.umount2(bytes(path), flags), errno.EINVAL)


def punch_hole(descriptor: int, offset: int, length: int) -> None:
    mode = _FALLOC_FL_PUNCH_HOLE | _FALLOC_FL_KEEP_SIZE
    _check(_libc.fallocate64(descriptor, mode, ctypes.c_int64(offset), ctypes.c_int64(length)))
