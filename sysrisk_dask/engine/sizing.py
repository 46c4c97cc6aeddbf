"""Block sizes, from the size of the job and the workers' memory."""

import math
from dataclasses import dataclass

from sysrisk_dask.store.panel import FIRMS_PER_CHUNK

PROCESS_BYTES = 450e6  # Python, its libraries and the kernels
_MOST_CHUNKS_PER_BLOCK = 8
# Two blocks of dates are under way at once, a calm market keeps up to twice the usual paths, and Dask pauses a
# worker at 80% of its memory.
_ROOM_PER_BLOCK = 5


@dataclass(frozen=True)
class Sizes:
    """One task's block of cells, which is also one chunk of the results."""

    dates: int
    firms: int


def room(memory: int) -> float:
    """How much of a thread's memory the markets' results may take."""
    return max(memory - PROCESS_BYTES, memory / 4)


def choose_sizes(firms: int, dates: int, bytes_per_date: float, threads: int, memory: int) -> Sizes:
    """Blocks as large as leave every thread many tasks, since each one has a fixed cost."""
    chunks = math.ceil(firms / FIRMS_PER_CHUNK)
    # Not below 8 for the sake of a short first run: later updates keep the store's chunks.
    wanted = 16 if chunks * math.ceil(dates / 16) >= 4 * threads else 8
    if dates > 1000 or chunks * math.ceil(dates / 32) >= 12 * threads:
        wanted = 32
    size = max(1, min(wanted, int(room(memory) / _ROOM_PER_BLOCK // bytes_per_date)))
    spare = chunks * math.ceil(dates / size) // (64 * threads)
    return Sizes(size, FIRMS_PER_CHUNK * max(1, min(spare, chunks, _MOST_CHUNKS_PER_BLOCK)))
