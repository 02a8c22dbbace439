"""The top level, `[layout]` and `[compare]`."""

import numpy as np
import pandas as pd
import pytest

import linksim
from tests.keys.cases import BASE, CROWD, GENIE, INDOORS, LISTED, ONE_RAY, Case, lowers, raises
from tests.network.runs import list_file, place
from tests.scenarios import small

OFFICE = {"layout.environment": "InH", "layout.sites": 12, "layout.ues_per_sector": 1}
ONE_MAST = {"layout.site_file": list_file([place(), place(3, 0, 10, 180)]), "layout.isd_m": 200}


def samples(tables):
    return len(tables.samples)


def ues(tables):
    return len(tables.ues)


def nearest_m(tables):
    return np.hypot(tables.ues.x_m, tables.ues.y_m).min()


CASES = {
    "seed": Case(2, None),
    "warmup_ms": Case(40, raises("time_ms")),
    "duration_ms": Case(30, raises(samples)),
    "sample_period_ms": Case(5, raises(samples)),
    "layout.environment": Case("UMa", raises(nearest_m), CROWD),
    "layout.office": Case("mixed", lowers("los"), OFFICE | GENIE),
    "layout.sites": Case(7, raises(ues), GENIE),
    "layout.site_file": Case(LISTED["layout.site_file"], lowers(ues)),
    # A second mast is a second draw of the channel, and a UE takes the better.
    "layout.mast_radius_m": Case(
        1, raises("signal_dbm"), ONE_MAST | CROWD | {"bs.element": "isotropic"}
    ),
    "layout.interfering_ring": Case(True, raises("interference_dbm"), LISTED),
    "layout.isd_m": Case(600, raises("path_loss_db"), CROWD),
    "layout.bs_height_m": Case(25, raises("path_loss_db"), GENIE | ONE_RAY),
    "layout.ues_per_sector": Case(2, lowers(ues)),
    "layout.ue_file": Case(list_file([place(40, 10, 1.5)]), lowers(ues)),
    "layout.track_file": Case(
        list_file([place(40 + k, ue=1, time_ms=90 * k) for k in range(2)]), lowers(ues)
    ),
    "layout.ue_height_m": Case(3, raises("ues.height_m")),
    "layout.min_distance_m": Case(70, raises(nearest_m)),
    "layout.indoor_fraction": Case(0.5, raises("penetration_db"), GENIE),
    "layout.high_loss_fraction": Case(
        0, lowers("penetration_db"), INDOORS | GENIE | {"layout.high_loss_fraction": 1}
    ),
    "layout.car_fraction": Case(0.5, raises("penetration_db")),
    # The mean gain over all directions is under that of beams aimed at the UEs.
    "compare.weak_interference_db": Case(
        10,
        lowers("interference_dbm"),
        GENIE | {"layout.sites": 7, "compare.weak_interference_db": "off"},
    ),
    "compare.best_beam_period_ms": Case(
        10, raises(lambda tables: tables.samples.beam_loss_db.count())
    ),
}


def study(changes):
    return linksim.simulate(small(GENIE | {"layout.ues_per_sector": 1} | changes), workers=1)


def drops():
    assert study({"drops": 2}).samples["drop"].max() == 1


def baseline():
    summary = study({"compare.baseline": "slepian/dft"}).summary
    assert set(summary.pair[summary.gain == 0]) == {"slepian/dft"}


def pairs():
    assert set(study({"compare.pairs": ["dft/dft"]}).samples.pair) == {"dft/dft"}


def outage_percent():
    summary = study({"compare.outage_percent": [20, 50]}).summary.query("pair == 'dft/dft'")
    assert summary.outage_percent.tolist() == [20, 50]
    assert summary.capacity.is_monotonic_increasing


def verdict_percent():
    assert "10% outage" in study({"compare.verdict_percent": 10}).verdict.sentence


def metric():
    assert "bit/s/Hz" in study({}).verdict.sentence
    assert "bit/s/Hz" not in study({"compare.metric": "throughput"}).verdict.sentence


def target_interval():
    assert study({"drops": 21, "compare.target_interval": 1000}).drops == 20


def max_drops():
    assert study({"drops": "auto", "max_drops": 3}).drops == 3


def margin_percent():
    verdicts = [study({"drops": 8, "compare.margin_percent": p}).verdict for p in (0.01, 50)]
    assert [verdict.choice for verdict in verdicts] == [None, "dft/dft"]


def variants():
    table = {
        "pair": "slepian/dft",
        "set": {"bs.power_dbm": 20},
        "unset": ["bs.hardware.evm_percent"],
    }
    table["sector_codebooks"] = {"0": "dft", "1": "dft", "2": "dft"}
    result = study({"compare.variants.v": table, "bs.hardware.evm_percent": 100})
    means = result.samples.groupby("pair")[["signal_dbm", "sinr_db"]].mean()
    assert means.signal_dbm["v"] == pytest.approx(means.signal_dbm["dft/dft"] - 10)
    assert means.sinr_db["dft/dft"] < 0 < means.sinr_db["v"]


def variant_apart():
    one = pd.DataFrame({"x_m": [0], "y_m": 0, "height_m": 10, "bearing_deg": 0})
    more = {"set": {"layout.site_file": pd.concat([one, one.assign(x_m=300)], ignore_index=True)}}

    def signal_dbm(changes):
        result = study(BASE | {"layout.site_file": one, "drops": 1} | changes)
        return [*result.read("samples", ["signal_dbm"], pair="dft/dft").signal_dbm]

    among = [signal_dbm({"compare.variants.v": more | {"apart": apart}}) for apart in (True, False)]
    assert signal_dbm({}) == among[0] != among[1]


def name_and_description():
    texts = {"name": "Harbour at dusk", "description": "Cranes and containers."}
    result = study(BASE | texts | {"drops": 1})
    page = linksim.write_report(result).read_text(encoding="utf-8")
    assert all(text in page for text in texts.values())


def newer_format():
    with pytest.raises(linksim.InputError, match="format"):
        small({"format": 3})


def clustered_sites():
    def paths(limit):
        drop = small(
            {"layout.sites": 7, "channel.los": "never", "channel.clustered_sites": limit}
        ).drop(0)
        return sorted(len(drop.paths(0, sector)) for sector in range(0, 21, 3))

    assert paths(2)[:5] == [0] * 5
    assert min(paths(2)[5:] + paths("all")) > 100


CHECKS = {
    "channel.clustered_sites": clustered_sites,
    "format": newer_format,
    "name": name_and_description,
    "description": name_and_description,
    "drops": drops,
    "max_drops": max_drops,
    "compare.margin_percent": margin_percent,
    "compare.baseline": baseline,
    "compare.pairs": pairs,
    "compare.outage_percent": outage_percent,
    "compare.verdict_percent": verdict_percent,
    "compare.metric": metric,
    "compare.target_interval": target_interval,
    **{
        f"compare.variants.NAME.{key}": variants
        for key in ("pair", "set", "unset", "sector_codebooks")
    },
    "compare.variants.NAME.apart": variant_apart,
}
