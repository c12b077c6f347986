"""Makes one of two cache directories hang or crawl."""

import math
import random
import time
from collections import Counter

from .model import Failure
from .pool import Reply
from .progress import require_progress
from .stalls import Stall
from .world import World


class MirrorStaller:
    """Used by one thread at a time.

    A stall may outlast its round, so that the daemon is also killed, unmounted and mounted while
    it lasts. The next one begins only after a mount has taken the mirror back.
    """

    def __init__(self, world: World, rng: random.Random) -> None:
        self._world = world
        self._pool = world.pool
        self._rng = rng
        self._stall: Stall | None = None
        self._held_before: Counter[int] = Counter()

    @property
    def is_idle(self) -> bool:
        """Whether every mirror is in use."""
        return self._world.mirror_stalled_until != math.inf

    def work(self, may_stall: bool) -> None:
        """Runs beside the writers for one round. Without `may_stall`, no new stall begins."""
        is_new = self._stall is None
        if is_new and may_stall and self._may_begin() and self._rng.random() < 0.5:
            time.sleep(self._rng.uniform(0, 2))
            self._begin()
        if self._stall:
            require_progress(self._world, self._stall, self._held_before, self._is_named)
            if not is_new or self._rng.random() < 0.5:
                self.end()

    def end(self) -> None:
        if self._stall:
            self._pool.stalls.end(self._stall)
            self._stall = None

    def mount(self) -> None:
        """Mounts the pool, which must take back a mirror that answers again."""
        if self._stall:
            self._held_before = self._pool.stalls.held_calls(self._stall)
            self._world.supervisor.count("mounts with a stalled mirror")
        self._pool.mount()
        if self._stall or self._world.mirror_stalled_until != math.inf:
            return
        for directory in self._pool.run("status").require(0, 3).fields["cache"]["directories"]:
            if not directory["healthy"]:
                raise Failure(f"{directory['path']} was not taken back: {directory['problem']}")
        self._world.mirror_stalled_until = self._world.supervisor.now()

    def _may_begin(self) -> bool:
        return len(self._pool.caches) > 1 and self.is_idle

    def _begin(self) -> None:
        stall = Stall.choose(self._rng.choice(self._pool.caches), self._rng)
        self._world.stalled_mirror = stall.directory
        self._world.mirror_stalled_until = math.inf
        self._world.supervisor.count(f"mirrors that {stall}")
        self._held_before = self._pool.stalls.held_calls(stall)
        self._pool.stalls.begin(stall)
        self._stall = stall

    def _is_named(self, status: Reply) -> bool:
        return any(
            directory["path"] == str(self._world.stalled_mirror) and "hung" in directory["problem"]
            for directory in status.fields["cache"]["directories"])
