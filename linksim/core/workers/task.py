"""What a worker does with a batch of items."""

import functools
import gc
import mmap
import pickle
import threading
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController

from linksim.core.workers.parcel import PARCELS_KEPT, build, pickled, unpack
from linksim.errors import InputError

Reply = tuple[NDArray[np.uint8], ...]

# This worker's latest parcels with their bytes, the oldest first.
_opened: dict[tuple[str, ...], tuple[Any, int]] = {}
_MOST_KEPT_BYTES = 2**26  # A path set takes several times its bytes once it is in use.
_opening = threading.Lock()


def run_batch(
    parent_build: str, names: tuple[str, ...], batch: bytes, *pieces: bytes | Path
) -> Reply | None:
    """Run a parcel's function on a pickled list of items, and give its result and its seconds.

    The pieces, or their files, are read only if this worker has not opened the parcel. With neither
    the parcel nor its pieces, it gives None.
    """
    if parent_build != build():
        raise InputError(
            f"a worker has {build()}, and this run has {parent_build}; install the same on both"
        )
    with _opening:
        if names not in _opened and not pieces:
            return None
        contents = _open(names, pieces)
    start_s = time.perf_counter()
    result = call_on_one_thread(contents, pickle.loads(batch))
    reply = pickled((result, time.perf_counter() - start_s))
    return tuple(np.frombuffer(piece, np.uint8) for piece in reply)  # Dask does not copy arrays


def _open(names: tuple[str, ...], pieces: Sequence[bytes | Path]) -> Any:
    """A parcel's contents. Those of the last few are kept too, unless they are large."""
    if names not in _opened:
        for age, old in enumerate(reversed(list(_opened)), 1):
            if _opened[old][1] > _MOST_KEPT_BYTES:
                del _opened[old]
                gc.collect()
            elif age >= PARCELS_KEPT:
                del _opened[old]
        buffers = [_writable(piece) for piece in pieces]
        _opened[names] = unpack(buffers), sum(map(len, buffers))
    _opened[names] = _opened.pop(names)
    return _opened[names][0]


def call_on_one_thread(contents: Any, items: Sequence[Any]) -> Any:
    """Call an opened parcel's function. BLAS gets one thread, since each core has a worker."""
    function, shared = contents
    with _thread_pools().limit(limits=1):
        return function(shared, items)


def _writable(piece: bytes | Path) -> Any:
    """Numba would compile each kernel a second time for read-only arrays."""
    if not isinstance(piece, Path):
        return bytearray(piece)
    with piece.open("rb") as file:  # mapped, so that all local workers share one copy in memory
        return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY)


def keep_freed_memory() -> None:
    """Once glibc has seen a large block freed, it stops giving each drop's arrays back to the
    system, which would then have to clear their pages again."""
    np.empty(31 * 2**20, dtype=np.uint8)


@functools.cache
def _thread_pools() -> ThreadpoolController:
    keep_freed_memory()
    return ThreadpoolController()
