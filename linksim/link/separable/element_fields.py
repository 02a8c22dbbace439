"""Kernel steps for a regular array's single element: the rays' directions, and its field."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from linksim.antenna.element import PATTERNS, Element
from linksim.channel.rays import AZIMUTH_DEG, ELEVATION_DEG
from linksim.compiled.functions import amplitude, asin_deg, atan2_deg, product
from linksim.compiled.jit import inline
from linksim.compiled.lanes import Lanes, floor, gather, load, minimum, nearest, spread, store
from linksim.compiled.routines import routine, unpack
from linksim.link.directions import along_axis, local_direction

# What a panel sees of a ray: its direction cosines, then theta and phi of each port's global field.
UP, ACROSS, FIELD, SEEN_FIELDS = 0, 1, 2, 6
# What a slot holds: the arguments of `face_rays`, whether it has been swept since, and how far each
# node's phasors have been taken.
PANEL, ROWS, COMPONENTS, SWEPT, PROGRESS = range(5)


class PackedElement(NamedTuple):
    """An `Element`, for the kernels."""

    ports: NDArray  # [port, 4]: y and z of the axis that the field follows, cos and sin of a turn
    pattern: NDArray  # peak in dBi, beamwidth in degrees, deepest attenuation in dB
    measured: NDArray  # gains in dBi [181, 361], or none


class Views(NamedTuple):
    """How the panels in the slots see the link in hand."""

    slots: NDArray  # [slot, PROGRESS + node]
    seen: NDArray  # [slot, field, row, lane]
    phasors: NDArray  # [slot, node, axis, 4, row, lane]
    bases: NDArray  # [slot, node, axis, row, basis function, lane]


def pack_element(element: Element) -> PackedElement:
    """The element's pattern and polarisation."""
    slants = np.radians(element.slants_deg)
    # Model 1 slants the element itself; model 2 turns the field of an upright element.
    axis, turn = (slants, 0 * slants) if element.polarization_model == 1 else (0 * slants, slants)
    ports = np.column_stack([-np.sin(axis), np.cos(axis), np.cos(turn), np.sin(turn)])
    if isinstance(element.pattern, str):
        pattern, measured = PATTERNS[element.pattern], np.zeros((0, 0))
    else:
        pattern, measured = (element.peak_dbi, 1.0, 0.0), element.pattern
    return PackedElement(
        *(np.array(part, np.float32, order="C") for part in (ports, pattern, measured))
    )


@inline
def _measured_dbi(table: NDArray, elevation_deg: Lanes, azimuth_deg: Lanes) -> Lanes:
    zenith, azimuth = minimum(90.0 - elevation_deg, 179.999), minimum(azimuth_deg + 180.0, 359.999)
    corner = floor(zenith) * 361 + floor(azimuth)
    down = zenith - floor(zenith)
    aside = azimuth - floor(azimuth)
    upper = gather(table, corner) * (1.0 - aside) + gather(table, corner + 1) * aside
    lower = gather(table, corner + 361) * (1.0 - aside) + gather(table, corner + 362) * aside
    return upper + down * (lower - upper)


@routine
def face_rays(bound: Any, slot: int, panel: int, rows: int, components: int) -> int:
    """Turn the rays into the panel's frame, and find its element's field along each."""
    element, panels, views = unpack(bound)
    state, seen, turn = views.slots[slot], views.seen[slot], panels.rotations[panel]
    values, first = panels.rays.values, panels.direction
    state[PANEL], state[ROWS], state[COMPONENTS] = panel, rows, components
    for node in range(SWEPT, len(state)):
        state[node] = 0
    if components == 1:  # an upright panel, whose angles differ from the global ones by its bearing
        bearing_deg = atan2_deg(spread(turn[1, 0]), spread(turn[0, 0]))
        for row in range(rows):
            x, y = load(values, (row, first)), load(values, (row, first + 1))
            store(seen, (UP, row), load(values, (row, first + 2)))
            store(seen, (ACROSS, row), x * turn[0, 1] + y * turn[1, 1])
            azimuth = load(values, (row, first + AZIMUTH_DEG)) - bearing_deg
            store(seen, (FIELD, row), azimuth - 360.0 * nearest(azimuth * (1 / 360)))
    else:
        # Short loops overlap their long chains of operations better than one long loop does.
        for row in range(rows):
            forward, across, up = local_direction(values, row, first, turn)
            store(seen, (UP, row), up)
            store(seen, (ACROSS, row), across)
            store(seen, (FIELD, row), atan2_deg(across, forward))
    peak_dbi, deepest_db = element.pattern[0], element.pattern[2]
    steepness = np.float32(12) / (element.pattern[1] * element.pattern[1])
    for row in range(rows):
        azimuth = load(seen, (FIELD, row))
        if components == 1:
            elevation = load(values, (row, first + ELEVATION_DEG))
        else:
            elevation = asin_deg(load(seen, (UP, row)))
        if len(element.measured):
            gain_dbi = _measured_dbi(element.measured, elevation, azimuth)
        else:
            loss_db = (elevation * elevation + azimuth * azimuth) * steepness
            gain_dbi = peak_dbi - minimum(loss_db, deepest_db)
        store(seen, (FIELD, row), gain_dbi)
    for row in range(rows):
        store(seen, (FIELD, row), amplitude(load(seen, (FIELD, row))))
    # The first port comes last, because its field takes the place of the amplitude.
    for port in range(len(element.ports) - 1 if components == 2 else -1, -1, -1):
        a, b = element.ports[port, 0], element.ports[port, 1]
        ax, ay = a * turn[0, 1] + b * turn[0, 2], a * turn[1, 1] + b * turn[1, 2]
        az, cosine, sine = (
            a * turn[2, 1] + b * turn[2, 2],
            element.ports[port, 2],
            element.ports[port, 3],
        )
        for row in range(rows):
            theta, phi = along_axis(values, row, first, ax, ay, az)
            size = load(seen, (FIELD, row))
            theta, phi = product(theta, phi, size * cosine, size * sine)
            store(seen, (FIELD + 2 * port, row), theta)
            store(seen, (FIELD + 2 * port + 1, row), phi)
    return 0


@inline
def at_element(
    seen: NDArray, port: int, incident: NDArray, row: int, components: int
) -> tuple[Lanes, Lanes]:
    """Each ray's amplitude at one element: its field dotted with `incident[part, row, lane]`."""
    field = load(seen, (FIELD + 2 * port, row))
    real, imaginary = field * load(incident, (0, row)), field * load(incident, (1, row))
    if components == 2:
        field = load(seen, (FIELD + 2 * port + 1, row))
        real += field * load(incident, (2, row))
        imaginary += field * load(incident, (3, row))
    return real, imaginary


@routine
def element_power(bound: Any, slot: int, entry: int) -> int:
    """Write each ray's power at one element."""
    views, ports, buffers = unpack(bound)
    seen, rows, components = (
        views.seen[slot],
        views.slots[slot, ROWS],
        views.slots[slot, COMPONENTS],
    )
    for ue_port in range(buffers.incident.shape[1]):
        incident = buffers.incident[entry, ue_port]
        for port in range(ports):
            for row in range(rows):
                real, imaginary = at_element(seen, port, incident, row, components)
                power = real * real + imaginary * imaginary
                store(buffers.ray_power, (ue_port * ports + port, row), power)
    return 0
