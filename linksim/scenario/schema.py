"""The scenario file. A key whose default depends on others is `None` until it is resolved."""

from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from linksim.scenario.antenna_schema import BsKeys, UeKeys
from linksim.scenario.keys import Path, Section, key

FORMAT = 1
HOUR_MS = 3_600_000


class LayoutKeys(Section):
    """Where the sites and the UEs are."""

    environment: Literal["UMi", "UMa", "RMa", "InH"] = key("UMi", "The TR 38.901 scenario.")
    office: Literal["open", "mixed"] = key("open", "Which InH office.")
    sites: Literal[1, 7, 12, 19] | None = key(
        None, "Three-sector sites: 1, or 7 or 19 with wrap-around; InH has 12. Default: 7 outdoors."
    )
    site_file: Path | None = key(
        None, "In place of `sites`: a list of sectors. There is no wrap-around."
    )
    interfering_ring: bool = key(
        False, "Surround the sites of `site_file` with sites that only interfere."
    )
    isd_m: float | None = key(
        None,
        "Distance between sites. Default: 200 (UMi), 500 (UMa), 1732 (RMa), 20 (InH); with "
        "`site_file`, its median. It also sizes the area where UEs are dropped.",
        1,
        20_000,
    )
    bs_height_m: float | None = key(
        None, "Default: 10 (UMi), 25 (UMa), 35 (RMa), 3 (InH).", 0.5, 1000
    )
    ues_per_sector: int | None = key(None, "UEs dropped for each sector. Default: 10.", 1, 10_000)
    ue_file: Path | None = key(None, "In place of `ues_per_sector`: a list of UEs.")
    track_file: Path | None = key(None, "In place of `ues_per_sector`: UEs that follow waypoints.")
    ue_height_m: float | None = key(
        None, "Height outdoors and on the ground floor. Default: 1.5, or 1 in InH.", 0.5, 1000
    )
    min_distance_m: float | None = key(
        None,
        "Least horizontal distance of a dropped UE from a site. Default: 10 (UMi), 35 (UMa, RMa), "
        "0 (InH).",
        0,
        10_000,
    )
    indoor_fraction: float = key(0, "Share of UEs in buildings, on any floor.", 0, 1)
    high_loss_fraction: float | None = key(
        None, "Share of those behind high-loss walls. Default: 0.5, or 0 in RMa.", 0, 1
    )
    car_fraction: float = key(0, "Share of UEs in cars.", 0, 1)


class RadioKeys(Section):
    """The carrier."""

    carrier_ghz: float = key(30, "Centre frequency.", 0.5, 100)
    bandwidth_mhz: float = key(100, "Sets the noise and the throughput.", 1, 4000)
    subcarrier_spacing_khz: Literal[15, 30, 60, 120, 240, 480, 960] = key(
        120, "Sets the length of a symbol, and so the overhead."
    )
    subbands: int = key(
        1,
        "Above 1, capacity is the mean over this many sub-bands, with frequency-selective fading "
        "and beam squint.",
        1,
        256,
    )
    direction: Literal["downlink", "uplink"] = key(
        "downlink", "The direction of the data. Beams are always found in the downlink."
    )
    uplink_p0_dbm: float = key(
        -75, "P0 of fractional power control, for one resource block.", -200, 50
    )
    uplink_alpha: float = key(
        0.8, "The share of the measured coupling loss that a UE makes up for.", 0, 1
    )


class ChannelKeys(Section):
    """Which parts of TR 38.901 are on."""

    spec_version: Literal["19.4", "16.1"] = key("19.4", "The version whose tables are used.")
    los: Literal["random", "always", "never"] = key("random", "The line-of-sight state.")
    shadowing: bool = key(True, "Log-normal shadow fading.")
    multipath: bool = key(True, "If false, one ray along the direct line has all the power.")
    fading: bool = key(True, "If false, rays add in power.")
    oxygen: bool = key(True, "Oxygen absorption, between 52 and 68 GHz.")
    spatial_consistency: bool | None = key(
        None,
        "Soft LOS state, and clusters that are functions of place (clause 7.6.3). Default: true if "
        "a UE travels more than a metre in a drop.",
    )
    update_m: float = key(
        1, "How far the fastest UE moves between two updates of the channel.", 0.01, 100
    )

    @field_validator("spec_version", mode="before")
    @classmethod
    def _may_lack_quotes(cls, value: Any) -> Any:
        return str(value) if isinstance(value, float) else value


class BlockageKeys(Section):
    """Blockage model A (TR 38.901 clause 7.6.4.1)."""

    body: Literal["none", "portrait", "landscape"] = key(
        "none", "How the user holds the device. The body takes 30 dB."
    )
    blockers: int = key(0, "Blockers around each UE; the standard has 4.", 0, 64)
    blocker_speed_kmh: float = key(3, "How fast the blockers move.", 0, 600)


class SearchKeys(Section):
    """How a UE finds its sector and beams, over and over."""

    method: Literal["hierarchical", "exhaustive", "genie", "custom"] = key(
        "hierarchical",
        "`exhaustive` sweeps every pair of finest beams; `genie` knows the strongest at each "
        "sample, at no cost; `custom` marks a function given in Python.",
    )
    branches: int = key(1, "Candidates that a hierarchical search keeps after each step.", 1, 16)
    noise: bool = key(True, "If false, measurements and reports are exact and never missed.")
    detection_snr_db: float = key(
        -6, "A measurement is missed below this ratio to noise and other sectors' SSBs.", -40, 60
    )
    ssb_period_ms: float = key(
        20, "Time between bursts. NR has 5, 10, 20, 40, 80 and 160.", 5, 10_000
    )
    refine_ms: float = key(
        5, "Time for one step of refinement, on up to 64 CSI-RS, with its report.", 0.125, 10_000
    )
    prune: bool = key(
        True, "Skip the sweep of a sector that cannot come within 6 dB of the UE's best."
    )


class TrackingKeys(Section):
    """How a connected UE keeps its beams."""

    period_ms: float | None = key(
        None,
        "Time between measurements of the serving pair and its neighbours. Default: "
        "`search.ssb_period_ms`.",
        0.5,
        10_000,
    )
    bs_neighbors: int = key(4, "Adjacent BS beams that are measured too.", 0, 32)
    ue_neighbors: int = key(2, "Adjacent UE beams, on any panel, that are measured too.", 0, 32)
    filter_weight: float = key(
        0.5, "Weight of a new measurement in the running mean, in dB; 1 is no filter.", 0.01, 1
    )
    report_step_db: float = key(1, "Resolution of a reported level; 0 is exact.", 0, 20)
    hysteresis_db: float = key(
        1, "A new pair must be reported more than this above the serving one.", 0, 100
    )
    switch_delay_ms: float = key(3, "Time from a decision to the use of the new beams.", 0, 10_000)


class FailureKeys(Section):
    """Beam failure and radio link failure, judged on the SINR measured in each tracking period."""

    beam_sinr_db: float = key(-4, "A measurement below this is a beam failure instance.", -100, 60)
    instances: int = key(3, "Instances that make a beam failure.", 1, 1000)
    timer_periods: int = key(
        2,
        "The count of instances is cleared when the next takes longer than this many periods.",
        1,
        1000,
    )
    recovery_ms: float = key(10, "Time for random access on the new beam.", 0, 10_000)
    out_of_sync_db: float = key(-8, "Below this, T310 starts.", -100, 60)
    in_sync_db: float = key(-6, "Above this, T310 stops.", -100, 60)
    t310_ms: float = key(
        1000, "When T310 runs out, the link is lost until a search finds one.", 0, HOUR_MS
    )


class HandoverKeys(Section):
    """Handover on event A3."""

    offset_db: float = key(
        3, "How much better than the serving sector a neighbour must be.", 0, 100
    )
    hysteresis_db: float = key(
        0, "Added to the offset to enter the event, and taken from it to leave.", 0, 6
    )
    time_to_trigger_ms: float = key(80, "How long the event must hold.", 0, HOUR_MS)
    filter_k: int = key(4, "Coefficient of the layer 3 filter; 0 is no filter.", 0, 19)
    preparation_ms: float = key(50, "Time from the trigger until the UE leaves.", 0, 10_000)
    interruption_ms: float = key(40, "Time without a link.", 0, 10_000)


class TrafficKeys(Section):
    """Load, scheduling and the rate of a link."""

    model: Literal["full_buffer", "ftp3"] = key(
        "full_buffer", "Under `ftp3`, files arrive at random for each UE."
    )
    file_kbytes: float = key(500, "Size of a file, in 1000 bytes.", 0.001, 10_000_000)
    files_per_s: float = key(2, "Mean rate of arrivals for each UE.", 0.001, 100_000)
    scheduler: Literal["round_robin", "proportional_fair"] = key(
        "round_robin", "How a sector picks its UE."
    )
    fairness_window_ms: float = key(
        100, "Time constant of the mean rate in proportional fair scheduling.", 1, HOUR_MS
    )
    step_ms: float = key(5, "A sector serves one UE for this long.", 0.125, 10_000)
    efficiency: float | None = key(
        None, "Rate over Shannon capacity. Default: 0.6 down, 0.4 up.", 0.01, 1
    )
    min_sinr_db: float = key(-10, "Below this the rate is zero.", -100, 60)
    max_sinr_db: float | None = key(None, "The modulation cap. Default: 30 down, 22 up.", -10, 200)


class CompareKeys(Section):
    """What is compared, and how."""

    baseline: str | None = key(
        None,
        'A pair is "BS codebook/UE codebook". Default: "dft/dft" if it is run, else the first '
        "pair.",
    )
    pairs: Annotated[list[str], Field(min_length=1, max_length=100)] | None = key(
        None, "The pairs to run, besides the baseline. Default: all."
    )
    outage_percent: Annotated[
        list[Annotated[float, Field(ge=0.01, le=99.99)]], Field(min_length=1, max_length=20)
    ] = key([5, 10, 50], "The percentiles to report.")
    verdict_percent: float | None = key(
        None, "The one of those that decides the verdict. Default: the nearest to 50.", 0.01, 99.99
    )
    metric: Literal["capacity", "throughput"] = key("capacity", "What the verdict is taken on.")
    target_interval: float | None = key(
        None,
        "Stop, after 20 drops or more, once no interval of a gain in the verdict is wider than "
        "this, in bit/s/Hz or Mbit/s. `drops` is then the cap.",
        0.0001,
        10_000,
    )
    best_beam_period_ms: float = key(
        100,
        "How often a sample is also held against the best possible beams, which is costly.",
        0.125,
        HOUR_MS,
    )


class Settings(Section):
    """A linksim scenario."""

    format: Literal[1] = key(FORMAT, "The version of this file format.")
    name: Annotated[str, Field(min_length=1, max_length=200)] | None = key(
        None, "The report's title. Default: the file's name."
    )
    description: Annotated[str, Field(max_length=5000)] = key(
        "", "Shown in the report, under the assumptions."
    )
    seed: int = key(1, "All random numbers follow from this.", 0, 2**63 - 1)
    drops: int = key(
        20, "Independent placements of the UEs, each with its own channel.", 1, 100_000
    )
    warmup_ms: float = key(400, "Time for the first search, before any sample.", 0, HOUR_MS)
    duration_ms: float = key(100, "Measured time in each drop, after the warm-up.", 0.125, HOUR_MS)
    sample_period_ms: float = key(10, "Time between samples of every UE.", 0.125, HOUR_MS)
    layout: LayoutKeys = LayoutKeys()
    radio: RadioKeys = RadioKeys()
    channel: ChannelKeys = ChannelKeys()
    blockage: BlockageKeys = BlockageKeys()
    bs: BsKeys
    ue: UeKeys
    search: SearchKeys = SearchKeys()
    tracking: TrackingKeys = TrackingKeys()
    failure: FailureKeys = FailureKeys()
    handover: HandoverKeys = HandoverKeys()
    traffic: TrafficKeys = TrafficKeys()
    compare: CompareKeys = CompareKeys()

    @property
    def end_ms(self) -> float:
        """When a drop ends, counted from the start of its warm-up."""
        return self.warmup_ms + self.duration_ms
