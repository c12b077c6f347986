"""The state that the soak's threads share."""

import threading
from collections import Counter, defaultdict
from pathlib import Path

from .pool import Pool
from .supervisor import Supervisor


class World:
    def __init__(self, pool: Pool, supervisor: Supervisor) -> None:
        self.pool = pool
        self.supervisor = supervisor
        # These are the starts of the latest fsync and flush that succeeded. A crash may go back no
        # further than `synced`, and the loss of the caches no further than `flushed`.
        self.synced = 0.0
        self.flushed = 0.0
        # The writers forget no old version while this is set, because a snapshot is being taken.
        self.keeps_history = False
        # The writers delete files while more than this share of the pool is in use.
        self.fill_target = 1.0
        # The writers delete most files while this is set, because a disk change lacks room.
        self.needs_room = False
        # These are the last times at which a disk change was unfinished, and at which a group
        # lacked a disk. They are infinite while that lasts.
        self.changing_until = 0.0
        self.lacking_disk_until = 0.0
        # This cache directory may be out of use up to this time, which is infinite until a mount
        # has taken it back.
        self.stalled_mirror: Path | None = None
        self.mirror_stalled_until = 0.0
        self._lock = threading.Lock()
        self._progress: defaultdict[str, Counter[str]] = defaultdict(Counter)

    def note_progress(self, kind: str, writer: str) -> None:
        with self._lock:
            self._progress[kind][writer] += 1

    def progress(self, kind: str) -> Counter[str]:
        """Returns how many "reads" or "writes" each writer has completed."""
        with self._lock:
            return self._progress[kind].copy()

    def note_synced(self, start: float) -> None:
        with self._lock:
            self.synced = max(self.synced, start)

    def note_flushed(self, start: float) -> None:
        self.note_synced(start)
        with self._lock:
            self.flushed = max(self.flushed, start)
