"""The approximations that the kernels make, unless the path gain that counts as weak is 0.

All rest on a probe's *mean gain*: that of the UE's beam and one BS element, with the rays added in
power. It is the mean over BS beams in all directions, and so the same for every BS codebook.

- Interference whose mean gain times path gain is weak may get that mean gain.
- A probe in a contest is also skipped if its mean gain, at the peak of its BS beams and
  `FADING_MARGIN` times as strong, would not reach the floor.
- Where only a sweep's best beam is wanted, a row of beams that cannot hold it gets its mean gain
  over azimuth (see `separable.sweep`).
- The mean gain is first estimated from a sample of the link's rays. If that settles all probes of
  a link, its other rays are never made. The estimate is kept until the sample or the UE's attitude
  changes. Where a weak probe is unlikely, the sample may just have missed the best rays, so it
  settles no contest, and interference only with `SAMPLE_MARGIN` to spare.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

FADING_MARGIN = 12.0  # 11 dB, for fading and for the error of a sample
SAMPLE_MARGIN = 4.0  # 6 dB
LIKELY_MEAN_GAIN = 0.5  # about half of all mean gains lie under this
LEAST_ESTIMATE = 1e-3  # no sample is trusted to show that a mean gain is under this
_MOST_ESTIMATES = 32  # for one UE and sector


class Estimates(NamedTuple):
    """Mean gains from samples. One that was overwritten is found again, with the same value."""

    listener: NDArray[np.int32]  # [ue, link, entry, slot]: the UE panel and beam, plus 1
    mean_gain: NDArray[np.float32]  # [ue, link, entry, slot]


def room_for_estimates(links: tuple[int, ...], listeners: int, slots: int) -> Estimates:
    """Room for `[ue, link]`, with `listeners` panels times beams, and `slots` sectors a site."""
    shape = *links, min(listeners, _MOST_ESTIMATES), slots
    return Estimates(np.zeros(shape, dtype=np.int32), np.zeros(shape, dtype=np.float32))
