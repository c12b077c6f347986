"""Adds and removes cache directories."""

import random
from pathlib import Path

from . import verbs
from .model import Failure
from .world import World


class CacheChanger:
    """Used by one thread at a time, and only while no mirror is stalled.

    A kill may interrupt a change at any point. So each change is noted before it begins, and
    `finish` goes on with it after the next mount.
    """

    def __init__(self, world: World, rng: random.Random) -> None:
        self._world = world
        self._pool = world.pool
        self._rng = rng
        self._steps: list[tuple[str, Path]] = []
        self._was_interrupted = False

    def start(self) -> None:
        """Adds a mirror, removes one, or moves the cache to a new directory."""
        old = self._rng.choice(self._pool.caches)
        if len(self._pool.caches) > 1 and self._rng.random() < 0.4:
            self._steps = [("remove", old)]
        elif len(self._pool.caches) > 1 or self._rng.random() < 0.4:
            self._steps = [("add", self._pool.new_cache()), ("remove", old)]
        else:
            self._steps = [("add", self._pool.new_cache())]

    def finish(self) -> None:
        while self._steps:
            verb, directory = self._steps[0]
            may_be_done, self._was_interrupted = self._was_interrupted, True
            start = self._world.supervisor.now()
            reply = self._pool.run("cache", verb, directory)
            if not (may_be_done and reply.exit_code == 2):
                verbs.judge(self._world, reply, start)
            status = self._pool.run("status").require(0, 3).fields["cache"]["directories"]
            if (str(directory) in [each["path"] for each in status]) != (verb == "add"):
                raise Failure(f"`{reply.command}` had no effect: {reply.summary()}")
            if verb == "remove":
                self._pool.forget_cache(directory)
            self._was_interrupted = False
            del self._steps[0]
