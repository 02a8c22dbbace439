"""What site lists and tracks mean for the rest of a scenario."""

import pytest

import linksim
from linksim.scenario.notes import scenario_notes
from tests.network.runs import list_file, place
from tests.scenarios import small

SITES = list_file([place(0, 0, 10, bearing, power_dbm=45, downtilt_deg=10) for bearing in (0, 180)])


def tracked(*waypoints):
    rows = [place(x_m, ue=1, time_ms=time_ms) for time_ms, x_m in waypoints]
    return small({"layout.track_file": list_file(rows)})


def test_the_ring_is_like_the_listed_sectors_and_leaves_their_aim():
    alone = small({"layout.site_file": SITES})
    ringed = alone.with_settings({"layout.interfering_ring": True})
    assert len(ringed.deployment.names) > 6
    assert (set(ringed.deployment.power_dbm), set(ringed.deployment.downtilt_deg)) == ({45}, {10})
    assert ringed.settings.bs.codebooks == alone.settings.bs.codebooks


def test_a_key_that_every_row_overrides_is_noted():
    tilted = {"bs.downtilt_deg": 20}
    plain = {"layout.site_file": list_file([place(downtilt_deg=3), place(150)])}
    note = "bs.downtilt_deg has no effect"
    assert note in " ".join(scenario_notes(small(tilted | {"layout.site_file": SITES})))
    assert note not in " ".join(scenario_notes(small(tilted | plain)))


def test_a_track_in_clock_time_is_noted():
    note = "outside the simulated time, 0 to 80 ms"
    assert note in " ".join(scenario_notes(tracked((43_200_000, 60), (43_205_000, 160))))
    assert note not in " ".join(scenario_notes(tracked((0, 60), (5000, 160))))


def test_a_jump_in_a_track_counts_only_within_the_simulated_time():
    [track] = tracked((0, 60), (1000, 62), (1001, 162)).deployment.tracks
    assert track.top_speed_m_per_s(80) == pytest.approx(2)
    with pytest.raises(linksim.InputError, match="UE '1' moves at 360,000 km/h"):
        tracked((0, 60), (1, 160))
