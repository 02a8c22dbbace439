"""The results of a run, read from its folder when they are first needed."""

import math
import os
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from linksim.core.checks import require_choice
from linksim.errors import InputError
from linksim.experiment import service
from linksim.experiment.decision import give_verdict
from linksim.experiment.folder import TABLES
from linksim.experiment.frames import Tables
from linksim.experiment.homes import homes_table
from linksim.experiment.metrics import METRICS, Quantity, quantity_of
from linksim.experiment.migrations import stored_scenario, stored_scenes
from linksim.experiment.statistics import Estimates, Interval, estimate
from linksim.experiment.stopping import widest_interval
from linksim.experiment.store import Store
from linksim.experiment.verdict import Verdict
from linksim.scenario.notes import scenario_notes
from linksim.scenario.scenario import Scenario

Metric = str  # a key of METRICS, or a column's name
MAX_GROUPS = 2000
_FEW_UES = 0.02
_ROWS_AT_ONCE = 12_000_000
Series = tuple[str, NDArray[np.intp], NDArray[np.float64]]


class Result:
    """A run's tables, statistics and verdict: what `simulate` and `load_result` return.

    Tables are data frames, and are read on first use. All intervals are 95% intervals, and those of
    gains are paired over the drops.

    Attributes
    ----------
    scenario : Scenario
        What was run.
    """

    def __init__(self, store: Store, scenario: Scenario, folder_notes: Sequence[str] = ()) -> None:
        self.scenario = scenario
        self._store, self._folder_notes = store, folder_notes
        sectors = {pair: scenario.of(pair).deployment for pair in scenario.pairs}
        labels = {
            "sector_name": {pair: listed.sector_names for pair, listed in sectors.items()},
            "sector_type": {pair: listed.radio_types for pair, listed in sectors.items()},
        }
        self._tables = Tables(store, labels)
        self._estimates: dict[tuple[Quantity, tuple[float | None, ...]], Estimates] = {}
        self._whole: Result | None = None  # of a subset; it keeps a temporary folder in place

    @property
    def folder(self) -> Path:
        """Where the run is stored."""
        return self._store.folder

    @property
    def drops(self) -> int:
        """How many drops are finished."""
        return len(self._store.drops)

    @property
    def is_subset(self) -> bool:
        """Whether this came from `subset` or `split`, and so holds only some of the rows."""
        return self._whole is not None

    @cached_property
    def scenes(self) -> pd.DataFrame:
        """A row for each scene that the drops are spread over, with the values drawn for it."""
        return pd.DataFrame(stored_scenes(self._store.manifest))

    def scene_of(self, drops: ArrayLike) -> NDArray[np.intp]:
        """For each of these drops, the row of `scenes` that it ran in."""
        return np.asarray(drops, dtype=np.intp) % len(self.scenes)

    @cached_property
    def samples(self) -> pd.DataFrame:
        """A row for each pair, drop, sample time and UE, with its whole link budget."""
        return self.read("samples")

    @cached_property
    def events(self) -> pd.DataFrame:
        """A row for each alignment, beam switch, failure, recovery and handover."""
        return self.read("events")

    @cached_property
    def ues(self) -> pd.DataFrame:
        """A row for each pair, drop and UE: its place, throughput, time to align and counts."""
        return self.read("ues")

    @cached_property
    def homes(self) -> pd.DataFrame:
        """With `[homes]`, a row for each pair and home: its rates, chance, mount and aim."""
        return homes_table(self)

    @cached_property
    def summary(self) -> pd.DataFrame:
        """Outage capacities in bit/s/Hz, and gains over the baseline, with their intervals."""
        return self.summary_of("capacity")

    @cached_property
    def throughput_summary(self) -> pd.DataFrame:
        """The same as `summary` for the UEs' throughput, in Mbit/s."""
        return self.summary_of("throughput")

    @cached_property
    def spectral_efficiency(self) -> pd.DataFrame:
        """Of a sector and of the cell edge, in bit/s/Hz, as ITU-R M.2410 defines them."""
        return service.spectral_efficiency(self)

    @cached_property
    def verdict(self) -> Verdict:
        """The decision that the results allow, and its reasons."""
        selects_ues = {name for name, _ in self._tables.conditions} <= {*self.columns("ues")}
        throughput = self.estimates("throughput") if selects_ues else None
        estimates = self.estimates(self.scenario.settings.compare.metric)
        return give_verdict(self.scenario, estimates, throughput, self.scenes.drop(columns="scene"))

    @cached_property
    def notes(self) -> list[str]:
        """Every warning about the scenario and the run."""
        settings = self.scenario.settings
        notes = [*self._folder_notes, *scenario_notes(self.scenario), *self.range_notes]
        target, metric = settings.compare.target_interval, settings.compare.metric
        most = settings.most_drops
        is_fixed = target is None and settings.drops != "auto"
        if self.drops < most and (is_fixed or (target is None and self.verdict.more_drops)):
            notes.append(f"Only {self.drops} of {most} drops are finished.")
        if (
            target
            and not (width := widest_interval(self.scenario, self.estimates(metric))) <= target
        ):
            notes.append(
                f"compare.target_interval is {target:g}, but after {self.drops} drops the "
                f"widest interval is {width:.3g}."
            )
        return notes

    @cached_property
    def range_notes(self) -> list[str]:
        """Those of `notes` that count the links outside the channel model's range."""
        return [sentence for sentence, is_remark in self._out_of_range() if not is_remark]

    @cached_property
    def remarks(self) -> list[str]:
        """What belongs among the run's assumptions, but calls for no action."""
        return [sentence for sentence, is_remark in self._out_of_range() if is_remark]

    def columns(self, table: Literal["samples", "events", "ues"]) -> list[str]:
        """The columns that `read` can give for a table, stored in it or joined to it."""
        require_choice("table", table, TABLES)
        return self._tables.columns(table)

    def read(
        self,
        table: Literal["samples", "events", "ues"],
        columns: Sequence[str] | None = None,
        *,
        pair: str | None = None,
        drop: int | None = None,
    ) -> pd.DataFrame:
        """Read part of a table, for runs that are too large to hold whole.

        Parameters
        ----------
        table : {"samples", "events", "ues"}
        columns : sequence of str, optional
            By default, all that are stored in the table. Samples and events can also be given any
            column of `ues`. Every table can be given `sector`, `sector_name` and `sector_type`; for
            a row of `ues`, they are of the sector that served the UE in most samples.
        pair : str, optional
            Only this pair or variant.
        drop : int, optional
            Only this drop.

        Returns
        -------
        pandas.DataFrame
            Its rows run by drop, then by pair.
        """
        require_choice("table", table, TABLES)
        if pair is not None:
            require_choice("pair", pair, self.scenario.pairs)
        if drop is not None and drop not in self._store.drops:
            raise InputError(f"drop is {drop}; this run has not finished such a drop")
        columns = [columns] if isinstance(columns, str) else columns
        return self._tables.read(table, columns, pair, None if drop is None else [drop])

    def gain(
        self,
        pair: str,
        over: str,
        outage_percent: float | None = None,
        metric: Metric = "capacity",
        *,
        mean: bool = False,
    ) -> Interval:
        """The gain of one pair or variant over another, in any column.

        Parameters
        ----------
        pair, over : str
            Two of `scenario.pairs`.
        outage_percent : float, optional
            The percentile that is compared, between 0 and 100; by default the verdict's.
        metric : str
            "capacity" in bit/s/Hz, "throughput" or "uplink_throughput" in Mbit/s, "service" (the
            percentage of UEs served), or any numeric column of `samples` or `ues`.
            For a name that both have, write "ues.capacity". Empty values are left out.
        mean : bool
            Compare means instead of percentiles. A column that is true or false is compared by its
            mean, the share of true values, unless `outage_percent` is given.

        Returns
        -------
        Interval
            The value under `pair` minus that under `over`, in the column's unit.
        """
        require_choice("pair", pair, self.scenario.pairs)
        require_choice("over", over, self.scenario.pairs)
        estimates, statistic = self._one_statistic(metric, outage_percent, mean)
        return estimates.difference(pair, over, statistic)

    def value(
        self,
        pair: str,
        outage_percent: float | None = None,
        metric: Metric = "capacity",
        *,
        mean: bool = False,
    ) -> Interval:
        """One pair's own percentile or mean of any column.

        Parameters
        ----------
        pair, outage_percent, metric, mean
            As in `gain`.

        Returns
        -------
        Interval
            In the column's unit.
        """
        require_choice("pair", pair, self.scenario.pairs)
        estimates, statistic = self._one_statistic(metric, outage_percent, mean)
        return estimates.level(pair, statistic)

    def compare(
        self,
        metric: Metric = "capacity",
        outage_percent: float | None = None,
        *,
        mean: bool = False,
        over: str | None = None,
        by: str | None = None,
    ) -> pd.DataFrame:
        """Compare every pair with one of them, over all rows or group by group.

        Parameters
        ----------
        metric, outage_percent, mean
            As in `gain`.
        over : str, optional
            The pair that gains are counted from; by default the baseline.
        by : str, optional
            The column whose values make the groups, such as "type", "sector_type", "sector_name"
            or "indoor". There may be 2,000 groups at most.

        Returns
        -------
        pandas.DataFrame
            A row for each group and pair. Its columns are `by` if given, `pair`, `count` (the rows
            behind the value), `value`, `value_low`, `value_high`, `gain`, `gain_low`, `gain_high`
            and `gain_percent`.
        """
        pairs = self.scenario.pairs
        over = str(self.scenario.settings.compare.baseline) if over is None else over
        require_choice("over", over, pairs)
        quantity, percent = self._statistic(metric, outage_percent, mean)
        groups, counts = self._groups(by) if by else [None], {}

        def grouped_series() -> Iterator[Series]:
            for pair, rows in self._rows(quantity, None, by or "drop"):
                drop, values = self._values(quantity, rows, None)
                members = rows.groupby(by).indices if by else {None: slice(None)}
                for k, group in enumerate(groups):
                    inside = members.get(group, slice(0))
                    counts[k, pair] = np.count_nonzero(~np.isnan(values[inside]))
                    yield f"{k} {pair}", drop[inside], values[inside]

        found = self._estimate(grouped_series(), quantity, [percent], None)
        rows = [
            ({by: group} if by else {})
            | {"pair": pair, "count": counts[k, pair]}
            | _compared(found, f"{k} {pair}", f"{k} {over}", 0, "value")
            for k, group in enumerate(groups)
            for pair in pairs
        ]
        return pd.DataFrame(rows)

    def unserved(self, pair: str | None = None) -> pd.DataFrame:
        """The UEs that miss the targets of `[service]`.

        Parameters
        ----------
        pair : str, optional
            Only this pair or variant.

        Returns
        -------
        pandas.DataFrame
            A row for each pair, drop, UE and direction that is missed, with the `reason`.
        """
        return service.unserved(self, pair)

    def subset(self, **columns: Any) -> "Result":
        """The results of some UEs or samples only, as in `subset(type="home", indoor=True)`.

        Parameters
        ----------
        **columns
            For each column, the value to keep, or a list of values. `sector` takes numbers or
            names. Rows are chosen under each pair by that pair's own values.

        Returns
        -------
        Result
            Its tables, summaries, gains and verdict hold for those rows.
        """
        tables = self._tables
        for column, wanted in columns.items():
            tables = tables.narrowed(column, wanted)
        narrow = Result(self._store, self.scenario, self._folder_notes)
        narrow._tables, narrow._whole = tables, self
        return narrow

    def split(self, by: str) -> dict[Any, "Result"]:
        """A `subset` for each value of the column `by`, such as "type" or "sector_name".

        Returns
        -------
        dict
            From each value to its `Result`.
        """
        return {group: self.subset(**{by: [group]}) for group in self._groups(by)}

    def summary_of(self, metric: Metric, *more: Metric) -> pd.DataFrame:
        """The same as `summary` for any metric; its name replaces `capacity` in the columns.

        Each of `more` adds its columns, in which `gain` becomes `throughput_gain`, say.
        """
        keys, estimates = self.scenario.settings.compare, self.estimates(metric)
        table = pd.DataFrame(
            {"pair": pair, "outage_percent": percent}
            | _compared(estimates, pair, str(keys.baseline), k, metric)
            for pair in self.scenario.pairs
            for k, percent in enumerate(keys.outage_percent)
        )
        for other in (other for other in more if other not in table):
            columns = self.summary_of(other).iloc[:, 2:]
            table = table.join(
                columns.set_axis(columns.columns.str.replace("gain", f"{other}_gain"), axis=1)
            )
        return table

    def summary_csv(self) -> bytes:
        """`summary` as in summary.csv: with a `[service]` target, also the percentage served."""
        served = ["service"] * self.scenario.settings.service.has_targets
        return (
            self.summary_of("capacity", *served).to_csv(index=False, lineterminator="\n").encode()
        )

    def kept_in_memory(self) -> AbstractContextManager[None]:
        """Within this `with` block, a small run's tables are read from the disk only once."""
        return self._store.kept_in_memory()

    def is_stored_in(self, store: Store) -> bool:
        """Whether a folder that was opened later still holds this run, with the same drops."""
        same_run = store.manifest.get("run") == self._store.manifest.get("run")
        return same_run and store.drops == self._store.drops

    def estimates(self, metric: Metric, drops: Sequence[int] | None = None) -> Estimates:
        """A metric at each of `compare.outage_percent`, over all finished drops or some of them."""
        quantity = self._quantity(metric)
        percents = quantity.statistics(self.scenario.settings.compare.outage_percent)
        return self._estimated(quantity, tuple(percents), drops)

    def _out_of_range(self) -> Iterator[tuple[str, bool]]:
        """A sentence on each range, and whether it is only that a few dropped UEs, which start
        within the range of distance, have walked out of it."""
        deployment = self.scenario.deployment
        ues = self.drops * deployment.ue_count
        are_dropped = not (deployment.ues or deployment.tracks)
        sites, kept = len(deployment.layout.sites_m), self.scenario.settings.channel.clustered_sites
        # Where the sites are sampled, the number of links is not stored.
        of_all = f" of {ues * sites:,}" if kept == "all" or sites <= kept else ""
        for words, count in sorted(self._store.out_of_range().items()):
            sentence = (
                f"{count:,}{of_all} links between a UE and a site lie outside {words}; the model "
                "is extrapolated for them."
            )
            yield sentence, are_dropped and "distance" in words and count < _FEW_UES * ues

    def _estimated(
        self,
        quantity: Quantity,
        percents: tuple[float | None, ...],
        drops: Sequence[int] | None = None,
    ) -> Estimates:
        series = self._series(quantity, drops)
        if drops is not None:
            return self._estimate(series, quantity, percents, drops)
        if (key := (quantity, percents)) not in self._estimates:
            self._estimates[key] = self._estimate(series, quantity, percents, None)
        return self._estimates[key]

    def _estimate(
        self,
        series: Iterator[Series],
        quantity: Quantity,
        percents: Sequence[float | None],
        drops: Sequence[int] | None,
    ) -> Estimates:
        numbers = drops or sorted(self._store.drops)
        is_true_or_false = self._store.numeric_columns(quantity.table).get(quantity.column) is bool
        return estimate(
            series,
            percents,
            len(numbers),
            quantity.scale if is_true_or_false else quantity.ceiling,
            scene=self.scene_of(numbers),
            samples_per_ue=self._rows_per_ue(quantity),
        )

    def _rows_per_ue(self, quantity: Quantity) -> int:
        times = len(self.scenario.settings.timeline.sample_ticks)
        return times if quantity.table == "samples" else 1

    def _series(self, quantity: Quantity, drops: Sequence[int] | None) -> Iterator[Series]:
        for pair, rows in self._rows(quantity, drops):
            yield pair, *self._values(quantity, rows, drops)

    def _rows(
        self, quantity: Quantity, drops: Sequence[int] | None, *more: str
    ) -> Iterator[tuple[str, pd.DataFrame]]:
        """Each pair's rows. As many pairs are read together as `_ROWS_AT_ONCE` allows."""
        columns = list(dict.fromkeys(["drop", quantity.column, *more]))
        times = self._rows_per_ue(quantity)
        together = max(1, _ROWS_AT_ONCE // (self.drops * self.scenario.deployment.ue_count * times))
        for first in range(0, len(self.scenario.pairs), together):
            pairs = self.scenario.pairs[first : first + together]
            frames = self._tables.read_each(quantity.table, columns, pairs, drops)
            yield from zip(pairs, frames, strict=True)

    def _values(
        self, quantity: Quantity, rows: pd.DataFrame, drops: Sequence[int] | None
    ) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
        """Each row's place among the drops, and its value of the quantity."""
        numbers = np.array(drops or sorted(self._store.drops))
        place = np.searchsorted(numbers, np.arange(numbers[-1] + 1))[rows["drop"].to_numpy()]
        return place, rows[quantity.column].to_numpy(float, na_value=math.nan) * quantity.scale

    def _quantity(self, metric: Metric) -> Quantity:
        if metric in METRICS:
            return quantity_of(self.scenario.settings, metric)
        numeric = {table: self._store.numeric_columns(table) for table in ("samples", "ues")}
        named, _, column = str(metric).rpartition(".")
        for table, columns in numeric.items():
            if column in columns and named in ("", table):
                return Quantity(table, column, column)
        raise InputError(
            f"metric is {metric!r}; it must be one of {', '.join(METRICS)}, a column of samples "
            f"({', '.join(numeric['samples'])}) or a column of ues ({', '.join(numeric['ues'])})"
        )

    def _statistic(
        self, metric: Metric, percent: float | None, mean: bool
    ) -> tuple[Quantity, float | None]:
        """The quantity, and the percentile that is asked for or None for the mean."""
        quantity = self._quantity(metric)
        if percent is None:
            kind = self._store.numeric_columns(quantity.table).get(quantity.column)
            by_mean = mean or quantity.is_share or kind is bool
            return quantity, None if by_mean else self.scenario.settings.compare.verdict_percent
        if mean:
            raise InputError(f"outage_percent is {percent}, and mean is true; give only one")
        if not 0 < percent < 100:
            raise InputError(f"outage_percent is {percent}; it must lie between 0 and 100")
        return quantity, quantity.statistics([percent])[0]

    def _one_statistic(
        self, metric: Metric, percent: float | None, mean: bool
    ) -> tuple[Estimates, int]:
        quantity, wanted = self._statistic(metric, percent, mean)
        usual = quantity.statistics(self.scenario.settings.compare.outage_percent)
        percents = tuple(usual) if wanted in usual else (wanted,)
        return self._estimated(quantity, percents), percents.index(wanted)

    def _groups(self, by: str) -> list[Any]:
        if len(groups := self._tables.values_of(by)) > MAX_GROUPS:
            raise InputError(
                f"by is {by!r}, which has {len(groups):,} values; the limit is {MAX_GROUPS:,}"
            )
        return groups

    def __repr__(self) -> str:
        return repr(self.verdict)

    def _repr_html_(self) -> str:
        return self.verdict._repr_html_()


def load_result(folder: str | os.PathLike[str]) -> Result:
    """Open the folder of an earlier run, finished or not.

    Parameters
    ----------
    folder : path
        What `simulate` or `linksim run` wrote, with this release or an earlier one.

    Returns
    -------
    Result
        Its `scenario` is the one that was run, even if the folder's scenario.toml or inputs/ have
        been edited since; its `notes` then say so.
    """
    store = Store.open(Path(folder).absolute())
    if not store.drops:
        raise InputError(f"{folder}: no drop is finished; run the scenario again with --resume")
    return Result(store, *stored_scenario(store))


def _compared(
    estimates: Estimates, name: str, over: str, statistic: int, heading: str
) -> dict[str, float]:
    """A table's cells for one series: its value and its gain, each with its interval."""
    value, base = estimates.level(name, statistic), estimates.level(over, statistic).value
    gain = estimates.difference(name, over, statistic)
    cells: dict[str, float] = {}
    for prefix, found in ((heading, value), ("gain", gain)):
        cells |= {prefix: found.value, f"{prefix}_low": found.low, f"{prefix}_high": found.high}
    return cells | {"gain_percent": 100 * gain.value / base if base > 0 else math.nan}
