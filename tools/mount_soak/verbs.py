"""Administrators who run verbs while the writers work, and the answers that they accept."""

import random
import threading
from collections.abc import Sequence
from pathlib import Path

from .pool import Reply
from .world import World

_UPKEEP = (
    "compact", "scrub --all", "scrub --percent 30", "restripe", "rebuild", "check", "status")
_MEAN_PAUSE_SECONDS = 0.6


def is_healthy(world: World, reply: Reply, start: float) -> bool:
    """Whether a verb reports nothing wrong, except with a mirror that has stalled since `start`."""
    if reply.exit_code != 3 or world.mirror_stalled_until < start:
        return reply.exit_code == 0
    wrong = [each["what"] for each in reply.fields["problems"] if each["severity"] != "notice"]
    return bool(wrong) and reply.fields.get("all_well", True) and all(
        what.startswith(f"cache directory {world.stalled_mirror} ") for what in wrong)


def judge(world: World, reply: Reply, start: float, *errors: str) -> bool:
    """Requires a verb to have succeeded, or to have failed with one of `errors`.

    The pool may be degraded only if a disk change has been under way since `start`, or by a stalled
    mirror, and may never report lost data. Returns whether the verb succeeded.
    """
    if reply.exit_code == 1 and reply.error in errors:
        return False
    if not is_healthy(world, reply, start):
        reply.require(3 if world.changing_until >= start else 0)
    return True


def flush(world: World, verb: str = "flush") -> bool:
    """Runs `flush`, or `compact`, which includes one. Returns whether it succeeded.

    Whatever the pool accepted must fit, unless a disk that it counted on has been taken from it.
    """
    start = world.supervisor.now()
    reply = world.pool.run(verb)
    excuses = ("no_space",) if world.lacking_disk_until >= start else ()
    if not judge(world, reply, start, *excuses):
        world.needs_room = world.changing_until > world.supervisor.now()
        return False
    if verb == "flush":
        world.note_flushed(start)
    return True


def run_upkeep(world: World, rng: random.Random, stop: threading.Event, flushes: bool) -> None:
    while not stop.wait(rng.expovariate(1 / _MEAN_PAUSE_SECONDS)):
        words = rng.choice(_UPKEEP + ("flush",) * 2 * flushes).split()
        if words[0] in ("flush", "compact"):
            flush(world, words[0])
            continue
        start = world.supervisor.now()
        reply = world.pool.run(*words)
        # A rebuild may be left unfinished while a disk is away, or while there is no room to move
        # a disk's shards to. DiskChanger then requires a later one to finish.
        if reply.fields.get("unfinished_blobs") and world.changing_until >= start:
            if reply.fields["lost_files"]:
                raise reply.unexpected()
            continue
        judge(world, reply, start, *(["no_space"] if words[0] == "restripe" else []))


def run_cache_verbs(
    world: World, rng: random.Random, stop: threading.Event, directories: Sequence[Path]
) -> None:
    while not stop.wait(rng.expovariate(2 / _MEAN_PAUSE_SECONDS)):
        verb = rng.choice(["evict", "evict", "sleep", "recall", "recall", "pin", "unpin", "status"])
        start = world.supervisor.now()
        if verb in ("recall", "pin"):
            # The files may not fit in the cache, or may change while they are being fetched.
            reply = world.pool.run(verb, rng.choice(directories))
            judge(world, reply, start, "no_space", "not_found")
        elif verb == "unpin":
            reply = world.pool.run("pin")
            judge(world, reply, start)
            if paths := [world.pool.mount_point / pin["path"] for pin in reply.fields["pins"]]:
                judge(world, world.pool.run("unpin", *paths), start)
        elif verb == "evict" and rng.random() < 0.5:
            judge(world, world.pool.run(verb, rng.choice(directories)), start)
        else:
            judge(world, world.pool.run(verb), start)
