"""What the pool must achieve while a device hangs or crawls. The stall lasts until it has."""

import time
from collections import Counter
from collections.abc import Callable

from . import verbs
from .model import Failure
from .pool import Reply
from .recorder import WRITERS
from .stalls import Stall
from .supervisor import Killed
from .world import World

# Each of these steps takes a few times `io_timeout` at most, even while another device crawls.
_STEP_SECONDS = 120
_CALLS_OF_EACH_KIND = 2
# A device has a stuck thread for each call that was in progress when it stopped, and few others.
_MAX_HELD_CALLS = 64


def _await(world: World, what: str, is_done: Callable[[], bool]) -> None:
    with world.supervisor.must_end(what, _STEP_SECONDS):
        while not is_done():
            if world.pool.killed:
                raise Killed
            time.sleep(0.2)


def require_progress(
    world: World, stall: Stall, held_before: Counter[int], is_named: Callable[[Reply], bool]
) -> None:
    """Requires writes, reads of cold data and verbs to go on. The writers must be at work.

    `held_before` counts the stall's held calls that are not the present daemon's. If the daemon
    has met a hang, `is_named` must come to hold for `status`.
    """
    during = f"while {stall.directory.name} has {stall}"

    def run(*words: str) -> Reply:
        start = world.supervisor.now()
        with world.supervisor.must_end(f"`{words[0]}` {during}", _STEP_SECONDS):
            reply = world.pool.run(*words)
        verbs.judge(world, reply, start)
        return reply

    def await_writers(kind: str) -> None:
        before = world.progress(kind)
        _await(world, f"the writers' {kind} {during}", lambda: WRITERS == sum(
            count >= before[top] + _CALLS_OF_EACH_KIND
            for top, count in world.progress(kind).items()))

    await_writers("writes")
    _await(world, f"flushing {during}", lambda: verbs.flush(world))
    run("evict")
    await_writers("reads")
    run("scrub", "--percent", "30")
    if held := world.pool.stalls.held_calls(stall) - held_before:
        _await(world, f"naming the device in `status` {during}", lambda: is_named(run("status")))
        world.supervisor.count("hung devices named in status")
    if (most := max(held.values(), default=0)) > _MAX_HELD_CALLS:
        raise Failure(f"{most} calls of one process got stuck {during}")
