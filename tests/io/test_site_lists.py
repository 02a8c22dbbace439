"""A site list is changed in its author's own conventions."""

import numpy as np
import pandas as pd
import pytest

from linksim.io.places import read_sites
from linksim.io.site_lists import NewSector, SiteSheet

pytestmark = pytest.mark.filterwarnings("ignore::linksim.LinksimWarning")
ORIGIN = 59.0, 18.0


def test_a_spreadsheets_list_keeps_its_columns_marks_and_compass(tmp_path):
    rows = ["Name;Site;Latitude;Longitude;Height (m);Azimuth;Power (dBm);Landlord"]
    rows += [
        'Kaj 1;Kaj;59,0000;18,0000;12,5;20;31,5;"Hamn; Öst"',
        "Kaj 2;Kaj;59,0000;18,0000;12,5;140;30;-",
    ]
    (path := tmp_path / "sites.csv").write_bytes("\r\n".join(["Hamnen;;", *rows]).encode("cp1252"))
    # An anticlockwise turn lowers an azimuth, and a bearing of 0 is east.
    new = NewSector("=Tak", "=Tak-1", (0, 0, 21.25), 0, 4)
    written = SiteSheet(path, ORIGIN).changed({0: 30}, {0: 2.5}, [new], like=0)
    assert written.decode("utf-8-sig").splitlines() == [
        "Hamnen;;",
        rows[0] + ";downtilt_deg",
        'Kaj 1;Kaj;59,0000;18,0000;12,5;350;31,5;"Hamn; Öst";2,5',
        rows[2] + ";",
        "'=Tak-1;'=Tak;59,0000000;18,0000000;21,25;90;31,5;;4",
    ]


@pytest.mark.parametrize("seed", range(12))
def test_any_changed_list_is_read_back_with_just_those_changes(seed, tmp_path):
    rng, path = np.random.default_rng(seed), tmp_path / "sites"
    place = {"x_m": rng.uniform(-900, 900, 4).round(1), "y_m": rng.uniform(-900, 900, 4).round(1)}
    if seed % 2:
        place = {"latitude": 59 + place["x_m"] / 1e5, "longitude": 18 + place["y_m"] / 1e5}
    direction = rng.choice(["azimuth_deg", "bearing_from_east_deg"])
    table = pd.DataFrame(place | {direction: rng.integers(0, 360, 4), "height_m": 12.5, "tilt": 3})
    table = table.rename(columns={"tilt": rng.choice(["downtilt_deg", "Mech tilt", "owner"])})
    table = table[rng.permutation(table.columns)]
    if seed % 3:
        text = table.to_csv(index=False, sep=";\t"[seed % 3 - 1], decimal=",."[seed % 3 - 1])
        path.write_text("Sites, as of May\n" * (seed > 5) + text)
    else:
        table.to_excel(path := path.with_suffix(".xlsx"), index=False)
    before, new = read_sites(path, ORIGIN), NewSector("N", "N-1", (-123.45, 1234.5, 9), 215, -2)
    (changed := tmp_path / "new.csv").write_bytes(
        SiteSheet(path, ORIGIN).changed({1: -45}, {2: 7}, [new], like=0)
    )
    assert changed.read_text().startswith("Sites, as of May\n") == (seed > 5 and seed % 3 > 0)
    after = read_sites(changed, ORIGIN)
    assert after.x_m == pytest.approx([*before.x_m, -123.45], abs=0.01)
    assert after.y_m == pytest.approx([*before.y_m, 1234.5], abs=0.01)
    turns_deg = after.bearing_deg - [*before.bearing_deg, 215]
    assert (turns_deg + 180) % 360 - 180 == pytest.approx([0, -45, 0, 0, 0], abs=0.01)
    tilts_deg = [*before.downtilt_deg[:2], 7, before.downtilt_deg[3], -2]
    assert after.downtilt_deg == pytest.approx(tilts_deg, nan_ok=True)
