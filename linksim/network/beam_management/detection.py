"""What a UE makes of a reference signal: its power, estimated over 127 resource elements.

The estimate is |sqrt(P) + n|^2, where n is complex Gaussian with 1/127 of the power of the noise
and any interference.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from linksim.compiled.functions import cos, log
from linksim.compiled.jit import kernel
from linksim.compiled.lanes import (
    absolute,
    gather,
    if_less,
    load,
    maximum,
    spread,
    sqrt,
    store,
    uniform,
)

SSB_SUBCARRIERS = 127  # of the synchronisation signal, on which a UE measures


def estimate_mw(power_mw: NDArray, noise_mw: ArrayLike, normals: NDArray) -> NDArray[np.float64]:
    """Estimate powers in noise and interference, from `normals[..., real or imaginary]`."""
    error = np.sqrt(np.divide(noise_mw, 2 * SSB_SUBCARRIERS))[..., None] * normals
    return (np.sqrt(power_mw) + error[..., 0]) ** 2 + error[..., 1] ** 2


def detected_mw(
    power_mw: NDArray, disturbance_mw: ArrayLike, threshold_db: float, rng: np.random.Generator
) -> NDArray[np.float64]:
    """Measure reference signals once, as `detect_burst` does.

    An estimate under `threshold_db` over its noise plus interference is a miss, and zero.
    """
    found_mw = estimate_mw(power_mw, disturbance_mw, rng.standard_normal((*power_mw.shape, 2)))
    return found_mw * (found_mw > 10 ** (threshold_db / 10) * np.asarray(disturbance_mw))


@kernel
def detect_burst(
    gains: NDArray,  # the swept sectors' gains, each from its first beam to its last
    first_gain: NDArray,  # [ue, neighbor]: where those start, or -1 if the sector was not swept
    mean_gain: NDArray,  # [ue, neighbor]: what then stands for each of them
    path_gain: NDArray,  # [ue, neighbor]
    neighbors: NDArray,  # [ue, neighbor]: the sectors
    offsets: NDArray,  # [sector, block, lane]: an SSB's place among the sector's gains
    sent_mw: NDArray,  # [sector, block, lane], zero for an SSB that is not sent
    noise_mw: float,  # 0 for exact measurements
    leakage: float,  # the share of another sector's power that disturbs
    threshold: float,
    keys: NDArray,  # [block, lane]: of the noise
    found_mw: NDArray,  # out: [swept sector, block, lane], in the order of `first_gain`
) -> None:
    """Measure the swept sectors' SSBs; a missed one is 0. All send SSB k at the same time."""
    (ues, places), swept = neighbors.shape, 0
    for ue in range(ues):
        first_swept = swept
        for block in range(len(keys)):
            total_mw, swept = spread(0.0), first_swept
            for place in range(places):
                ssbs, first = (neighbors[ue, place], block), first_gain[ue, place]
                power = load(sent_mw, ssbs) * path_gain[ue, place]
                if first >= 0:
                    power *= gather(gains[first:], load(offsets, ssbs))
                    store(found_mw, (swept, block), power)
                    swept += 1
                else:
                    power *= mean_gain[ue, place]
                total_mw += power
            if noise_mw == 0:
                continue
            swept = first_swept
            for place in range(places):
                if first_gain[ue, place] < 0:
                    continue
                power, draw = load(found_mw, (swept, block)), 2 * (ue * places + place)
                disturbance = noise_mw + leakage * maximum(total_mw - power, 0.0)
                # The squared size of a complex normal is -ln(u).
                size = absolute(log(uniform(keys, (block,), draw))) * (1 / SSB_SUBCARRIERS)
                error, along = sqrt(size * disturbance), cos(uniform(keys, (block,), draw + 1))
                power += error * (error + 2.0 * sqrt(power) * along)
                store(found_mw, (swept, block), if_less(threshold * disturbance, power, power, 0.0))
                swept += 1
