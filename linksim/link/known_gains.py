"""The gains that have been computed on a channel that stands still, as for fixed terminals.

Every sweep and sample then asks for the same again. What is recalled is what would be computed, to
the last bit, so it does not matter what is kept or what there was no room for.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from linksim.compiled.jit import inline
from linksim.compiled.routines import call, routine, unpack
from linksim.link.probes import BS_BEAM, COUNT, OUTPUT, PANEL, SECTOR, UE, UE_BEAM

_ENTRIES_PER_LINK, _MOST_ENTRIES = 256, 2**19
_VALUES_PER_ENTRY = 12  # most probes have one beam, and a sweep has many
_TRIES = 4  # neighbouring entries in which a key may be


class KnownGains(NamedTuple):
    """A hash table of probes' results."""

    entries: NDArray  # [entry, 3]: the two words of a key, and where its values start
    values: NDArray  # for each key and beam: its gain, and then what is kept of it
    used: NDArray  # [1]: how many values there are


def room_for_gains(links: int) -> KnownGains:
    """An empty table for so many links."""
    entries = min(_ENTRIES_PER_LINK * links, _MOST_ENTRIES)
    return KnownGains(
        np.zeros((entries, 3), dtype=np.int64),
        np.empty(entries * _VALUES_PER_ENTRY, dtype=np.float32),
        np.zeros(1, dtype=np.int64),
    )


@inline
def _find_entry(known: KnownGains, key: tuple[int, int]) -> int:
    """The entry that has this key, or else a free one, or -1. A key's second word is never 0."""
    mixed = np.uint64(key[0]) * np.uint64(0x9E3779B97F4A7C15) + np.uint64(key[1])
    mixed = (mixed ^ (mixed >> np.uint64(29))) * np.uint64(0xBF58476D1CE4E5B9)
    first = np.int64(mixed >> np.uint64(32)) * (len(known.entries) - _TRIES) >> 32
    for entry in range(first, first + _TRIES):
        words = known.entries[entry]
        if words[1] == 0 or (words[0] == key[0] and words[1] == key[1]):
            return entry
    return -1


@inline
def _recall(known: KnownGains, entry: int, count: int, gains: NDArray, values: NDArray) -> bool:
    """Write the first `count` of `gains[beam]` and `values[beam, value]`, if the entry has them."""
    if entry < 0 or known.entries[entry, 1] == 0:
        return False
    stored, width = known.values[known.entries[entry, 2] :], 1 + values.shape[1]
    for beam in range(count):
        gains[beam] = stored[beam * width]
        for k in range(1, width):
            values[beam, k - 1] = stored[beam * width + k]
    return True


@inline
def _remember(
    known: KnownGains, entry: int, key: tuple[int, int], count: int, gains: NDArray, values: NDArray
) -> None:
    """Store what `_recall` writes in a free entry, if there is room."""
    stored, width = known.values[known.used[0] :], 1 + values.shape[1]
    if entry < 0 or count * width > len(stored):
        return
    words = known.entries[entry]
    words[0], words[1], words[2] = key[0], key[1], known.used[0]
    known.used[0] += count * width
    for beam in range(count):
        stored[beam * width] = gains[beam]
        for k in range(1, width):
            stored[beam * width + k] = values[beam, k - 1]


@routine
def recalled_gains(bound: Any, probe: int, slot: int, entry: int, groups: int) -> int:
    """As `probing.beam_gains`, which it calls only for a probe that is not known."""
    compute, known, steps, network, question = unpack(bound)
    row, sectors = question.probes[:, probe], len(network.sector_site)
    ends = (np.int64(row[UE]) * sectors + row[SECTOR]) * network.panels + row[PANEL]
    rough = row[OUTPUT] + 1 if question.weak_path_gain > 0 and row[COUNT] > 1 else 0
    beams = (np.int64(row[BS_BEAM]) << 32) + (row[COUNT] << 3) + rough
    key = ends * len(network.ue_peak) + row[UE_BEAM], beams
    place = _find_entry(known, key)
    if not _recall(known, place, row[COUNT], steps.gains, steps.values):
        call(compute, probe, slot, entry, groups)
        _remember(known, place, key, row[COUNT], steps.gains, steps.values)
    return 0
