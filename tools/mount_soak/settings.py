"""Edits the configuration file, and reloads it, while all else goes on."""

import random
import re
import threading
import time

from . import verbs
from .model import Failure
from .shape import CACHE_SIZE, MIB
from .world import World

_MEAN_PAUSE_SECONDS = 1.0
# Each key has a line in the file. The values are spelled as `reload` reports them.
_VALUES = {
    "pool.cache_size": (f"{CACHE_SIZE // MIB}MiB", f"{2 * CACHE_SIZE // MIB}MiB"),
    "pool.flush_after": ("1s", "2s", "5s"),
    "power.idle": ("100ms", "500ms", "2s"),
    "power.max_reorder": ("500ms", "1s"),
    "power.spin_up_time": ("10ms", "20ms"),
}


def _line_of(key: str) -> re.Pattern[str]:
    return re.compile(rf'^({key.partition(".")[2]} = )"?([^"\n]*)"?$', re.MULTILINE)


class SettingsChanger:
    """Used by one thread at a time."""

    def __init__(self, world: World, rng: random.Random) -> None:
        self._world = world
        self._pool = world.pool
        self._file = world.pool.config
        self._rng = rng
        shape = world.pool.shape
        # The lower limit leaves room for one group with an added disk.
        self._values = _VALUES | {"power.max_spinning": (str(shape.group_size + 1), "100")}
        self._written: dict[str, str] = {}

    def work(self, stop: threading.Event) -> None:
        """Runs beside the writers for one round."""
        self._reload()
        while not stop.wait(self._rng.expovariate(1 / _MEAN_PAUSE_SECONDS)):
            if self._rng.random() < 0.15:
                self._make_a_mistake()
            elif key := self._edit():
                # A disk or cache change may come between the edit and the reload.
                stop.wait(self._rng.uniform(0, 1))
                self._apply(key)
            else:
                self._reload()

    def _edit(self) -> str | None:
        """Gives some key another value, and returns the key."""
        with self._file.editing(timeout=0) as text:
            if text is None:
                return None
            found = {key: _line_of(key).findall(text)[0][1] for key in self._values}
            if lost := self._written.items() - found.items():
                raise Failure(f"the configuration file has lost the edits {lost}")
            key = self._rng.choice(list(self._values))
            value = self._rng.choice([each for each in self._values[key] if each != found[key]])
            spelled = value if value.isdigit() else f'"{value}"'
            self._file.save(_line_of(key).sub(rf"\g<1>{spelled}", text))
            self._written[key] = value
            return key

    def _apply(self, key: str) -> None:
        edit = {key: self._written[key]}
        if self._rng.random() < 0.7:
            if (changed := self._reload()) != edit:
                raise Failure(f"`reload` changed {changed} after the edit {edit}")
            return
        self._pool.hang_up()
        with self._world.supervisor.must_end(f"the reload of {key} after SIGHUP"):
            while True:
                config = self._pool.run("status").require(0, 3).fields["config"]
                if not config["error"] and not config["reloadable"]:
                    break
                time.sleep(0.2)

    def _reload(self) -> dict[str, str]:
        start = self._world.supervisor.now()
        reply = self._pool.run("reload")
        verbs.judge(self._world, reply, start)
        return {change["key"]: change["new"] for change in reply.fields["changed"]}

    def _make_a_mistake(self) -> None:
        """The other threads' verbs must go on reaching the daemon meanwhile."""
        with self._file.editing(timeout=0) as text:
            if text is None:
                return
            try:
                self._file.save(text + "[[[")
                self._pool.run("reload").require(2)
                if self._pool.run("status").require(0, 3).fields["config"]["in_force"]:
                    raise Failure("`status` says that a broken file is in force")
            finally:
                self._file.save(text)
