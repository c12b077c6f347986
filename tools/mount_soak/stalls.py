"""Makes devices hang or crawl, through the library of tests/stall."""

import random
import threading
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from .supervisor import Supervisor

# These make a disk or mirror many times slower than its peers, but stay below `io_timeout`.
_CRAWL_MILLISECONDS = {"read": 300, "write": 300, "sync": 3000, "all": 300}


@dataclass(frozen=True)
class Stall:
    directory: Path
    calls: str
    milliseconds: int  # With 0, a call hangs until the stall ends, and takes effect then.

    @staticmethod
    def choose(directory: Path, rng: random.Random) -> "Stall":
        calls = rng.choice(list(_CRAWL_MILLISECONDS))
        return Stall(directory, calls, rng.choice([0, 0, _CRAWL_MILLISECONDS[calls]]))

    def __str__(self) -> str:
        return f"{'crawled' if self.milliseconds else 'hung'} in {self.calls} calls"


class Stalls:
    """The stalls that all processes with `environment` meet. Any thread may use this."""

    def __init__(self, top: Path, library: Path | None, supervisor: Supervisor) -> None:
        self._file = top / "stalls"
        self._held = top / "stalls.held"
        self._supervisor = supervisor
        self._lock = threading.Lock()
        self._stalls: set[Stall] = set()
        self.environment = (
            {"LD_PRELOAD": str(library), "STALL_FILE": str(self._file)} if library else {})

    def begin(self, stall: Stall) -> None:
        self._supervisor.trace(f"{stall.directory.name} has {stall} from now on")
        with self._lock:
            self._stalls.add(stall)
            self._save()

    def end(self, stall: Stall) -> None:
        self._supervisor.trace(f"{stall.directory.name} answers again")
        with self._lock:
            self._stalls.remove(stall)
            self._save()

    def held_calls(self, stall: Stall) -> Counter[int]:
        """Counts the calls that have ever hung in the stall's directory, by process id."""
        lines = self._held.read_text().splitlines() if self._held.exists() else []
        calls = (line.partition(" ") for line in lines)
        return Counter(int(pid) for pid, _, where in calls if where == str(stall.directory))

    def _save(self) -> None:
        new = self._file.with_suffix(".new")
        new.write_text("".join(
            f"{stall.calls} {stall.milliseconds} {stall.directory}\n" for stall in self._stalls))
        new.rename(self._file)
