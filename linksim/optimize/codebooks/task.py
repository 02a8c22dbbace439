"""What is to be designed, checked before any work is done."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from linksim.core.arrays import Floats, Ints
from linksim.core.checks import require_between, require_choice
from linksim.core.workers import Workers
from linksim.errors import InputError
from linksim.experiment.experiment import Experiment
from linksim.experiment.metrics import METRICS
from linksim.experiment.scenes import plausible_scenes, search_numbers, traced_scenes
from linksim.network.plan import Plan
from linksim.network.scene import Scene
from linksim.optimize.codebooks.assignment import SideName, TableSet, table_set
from linksim.optimize.codebooks.objective import SPHERICAL, Objective, choose_objective
from linksim.optimize.codebooks.training.grids import cell_count
from linksim.place.plausible import Draw
from linksim.scenario.build import plan_networks
from linksim.scenario.notes import scenario_notes
from linksim.scenario.resolved import CodebookChoice
from linksim.scenario.scenario import Scenario
from linksim.scenario.subjects.ue import NO_GRIP

# A scenario has at most 100,000 drops, counted from 0, so no run ever meets these.
FIRST_TRAINING_DROP, FIRST_CHOOSING_DROP = 1_000_000, 2_000_000
MAX_DROPS = 100_000
STEPS, STEPS_BY_SECTOR, MAX_STEPS = 120, 600, 1_000_000
TRAINING_UES, TRAINING_UES_PER_SECTOR, CHOOSING_UES, UNSEEN_UES = 4_000, 5_000, 2_000, 4_000
MOST_TRAINING_UES, MOST_TRAINING_DROPS = 100_000, 600
MOST_ADDED_DROPS = 128
EDGE_PERCENT = 25  # a lower percentile rests on few UEs, and gets twice as many
MAX_UES = 1000  # of one drop, in training
SPHERE_DIRECTIONS = 2000  # of one drop, for spherical coverage
SPHERE_CHOOSING_DROPS = 32
MAX_PATTERN_VALUES = 2**26
MAST_ERROR_DEG = 2.0
BLOCK_M, FOLDS = 25.0, 3  # of a map that is cross-validated
MEDIAN, CELL_EDGE, SPHERE_EDGE = 50.0, 5.0, 20.0
Guard = tuple[Objective, int | None]  # a level, for one device or for all


@dataclass(frozen=True)
class Options:
    """The arguments of `design_codebook` that decide its result. None stands for the default."""

    side: str
    per_sector: bool = False
    like: str | None = None
    partner: str | None = None
    outage_percent: float | None = None
    mean: bool = False
    metric: str | None = None
    training_drops: int | None = None
    choosing_drops: int | None = None
    steps: int | None = None
    mast_error_deg: float | None = None
    other_paths: Sequence[str] | None = None
    keep_counts: bool = False
    beams: Sequence[int] | None = None
    allow_trade: bool = False


@dataclass(frozen=True, eq=False)
class Task:
    """A design's scenario and options, with the defaults worked out.

    Attributes
    ----------
    ends
        The ends that are designed, in their order.
    names
        By end: the name of the codebook that it starts with.
    training, choosing, unseen
        The numbers of those drops. The unseen ones are a run's.
    scenes, search_scenes
        The scenes of the unseen drops, which are a run's, and those of training and choosing.
    """

    scenario: Scenario
    options: Options
    ends: tuple[SideName, ...]
    names: Mapping[str, str]
    objective: Objective
    training: range
    choosing: range
    unseen: range
    steps: int
    mast_error_deg: float
    scenes: tuple[Scene, ...] = (Scene(),)
    search_scenes: tuple[Scene, ...] = (Scene(),)

    def in_scenes(self, plan: Plan) -> Callable[[int], Plan]:
        """What gives the plan in each drop's scene."""
        run = Experiment(plan, self.scenes)
        return lambda drop: (
            run.plan_of(drop) if drop < FIRST_TRAINING_DROP else self._scene_of(drop).applied(plan)
        )

    def _scene_of(self, drop: int) -> Scene:
        """Beams would be fitted to the few bearings and tilts of the search's scenes. Others need
        no tracing, so each drop has its own."""
        scene = self.search_scenes[drop % len(self.search_scenes)]
        if not (self.has_scenes and (place := self.scenario.deployment.place)):
            return scene
        errors = np.array(scene.sector_errors)
        draw = Draw(place.ranges, self.scenario.settings.seed, drop)
        errors[:, :2] = draw.sector_errors(0)[:, :2]
        return replace(scene, sector_errors=errors)

    @property
    def pair(self) -> str:
        """The codebook pair that the design starts from."""
        return f"{self.names['bs']}/{self.names['ue']}"

    @property
    def spherical(self) -> bool:
        """Whether the objective is the device's own coverage, without any network."""
        return self.objective.metric == SPHERICAL

    @property
    def first_stage(self) -> int:
        """0 if the search uses every stage, and -1 if only the finest matters."""
        flat = self.spherical or self.scenario.settings.search.method in ("genie", "exhaustive")
        return -1 if flat else 0

    @cached_property
    def start(self) -> CodebookChoice:
        """The codebooks of `pair`."""
        return self.scenario.choice(self.pair)

    def start_is_textbook(self, end: SideName) -> bool:
        """Whether this end starts with a recipe, and not with a file."""
        return getattr(self.scenario.settings, end).codebooks[self.names[end]].kind != "file"

    def tables(self, end: SideName, per_sector: bool = False) -> TableSet:
        """The tables of an end: one for each type or module, or else one for each sector."""
        return table_set(self.scenario, self.start, end, per_sector)

    @property
    def has_listed_ues(self) -> bool:
        """Whether the UEs are at the user's own places or on their tracks, in every drop."""
        return bool(self.scenario.deployment.ues or self.scenario.deployment.tracks)

    @property
    def is_fitted_to_place(self) -> bool:
        """Whether the same directions recur in every drop."""
        return not self.spherical and (bool(self.scenario.deployment.place) or self.has_listed_ues)

    @property
    def has_scenes(self) -> bool:
        """Whether training and judging each have their own plausible scenes."""
        place, count = self.scenario.deployment.place, self.scenario.settings.uncertainty.scenes
        return bool(place and place.has_scenes and count > 1 and not self.spherical)

    @property
    def is_cross_validated(self) -> bool:
        """Whether UEs are dropped on the points of one path set, to which beams could be fitted."""
        return self.is_fitted_to_place and not (self.has_scenes or self.has_listed_ues)

    @cached_property
    def levels(self) -> list[Objective]:
        """The objective, the median, the other outage levels, and the mean."""
        if (aim := self.objective).quantity.is_share:
            return [aim]
        others = sorted({*self.scenario.settings.compare.outage_percent, *self._guarded} - {MEDIAN})
        return [*map(aim.at, dict.fromkeys([aim.percent, MEDIAN, *others, None]))]

    @cached_property
    def guards(self) -> list[Guard]:
        """Where the result must not fall behind the start."""
        if self.options.allow_trade:
            return []
        aim, shown = self.objective, [k for k, name in enumerate(self.devices) if name]
        levels = self.rate_levels or [aim.at(p) for p in self._guarded if p != aim.percent]
        devices = shown if "ue" in self.ends and len(shown) > 1 else []
        return [*((level, None) for level in levels), *((aim, k) for k in devices)]

    @cached_property
    def rate_levels(self) -> list[Objective]:
        """Beside a share that is served: the median and the edge of each rate with a target."""
        service = self.scenario.settings.service
        targets = {"throughput": service.downlink_mbps, "uplink_throughput": service.uplink_mbps}
        return [
            Objective(percent, metric, METRICS[metric])
            for metric, target in targets.items()
            for percent in self._guarded
            if target and self.objective.quantity.is_share
        ]

    @property
    def _guarded(self) -> tuple[float, float]:
        return MEDIAN, SPHERE_EDGE if self.spherical else CELL_EDGE

    @cached_property
    def devices(self) -> list[str]:
        """Each UE type in each of its grips, in words, as the engine numbers them."""
        types = self.scenario.ue_types
        return [
            " ".join(
                [f"for the type {name}"] * (len(types) > 1)
                + [f"in the {grip.name} grip"] * (grip.name != NO_GRIP)
            )
            for name, ue_type in types.items()
            for grip in ue_type.grips
        ]

    def margin(self, value: float) -> float:
        """`compare.margin_percent` of a value, or of its power if it is in dBm."""
        share = self.scenario.settings.compare.margin_percent / 100
        return 10 * math.log10(1 + share) if self.spherical else share * value

    def within_reach(self, out_of_reach: float) -> "Task":
        """The task for the same percentile of the UEs within reach, as a percentile of all."""
        if not (out_of_reach and (percent := self.objective.percent)):
            return self
        of_all = min(round(percent + out_of_reach * (100 - percent)), 99)
        return replace(self, objective=self.objective.at(of_all))

    @property
    def least_snr_db(self) -> float:
        """Under this SNR a link carries no data, or a search cannot detect it."""
        search, least_db = self.scenario.settings.search, self.scenario.settings.traffic.min_sinr_db
        measured = search.noise and search.method != "genie"
        return max(least_db, search.detection_snr_db) if measured else least_db

    def notes(self) -> list[str]:
        """The warnings about the scenario, for the start's pair and the objective's metric."""
        changes = {
            "compare.pairs": [self.pair],
            "compare.baseline": self.pair,
            "compare.variants": None,
        }
        if not self.spherical:
            changes["compare.metric"] = self.objective.metric
        return scenario_notes(self.scenario.with_settings(changes), self.spherical)

    def plan(self, choices: Mapping[str, CodebookChoice]) -> Plan:
        """The scenario with a network for each of these choices of codebooks."""
        settings = self.scenario.settings
        usages = {name: (self.scenario, choice) for name, choice in choices.items()}
        plan = plan_networks(self.scenario, usages)
        # Nothing here reads a sample's loss against the best beams, which is costly.
        never_ms = settings.duration_ms + settings.sample_period_ms
        networks = tuple(replace(one, best_beam_period_ms=never_ms) for one in plan.networks)
        return replace(plan, networks=networks)


def fold_of(places_m: Floats) -> Ints:
    """The fold of each place `[place, xy]`. Blocks that share a side are in different folds."""
    column, row = np.floor(places_m[:, :2] / BLOCK_M).astype(int).T
    return (column + row) % FOLDS


def make_task(
    scenario: Scenario, options: Options, workers: Workers | None = None, progress: bool = False
) -> Task:
    """Work out the defaults, and refuse what cannot be designed.

    With `workers`, they trace the scenes once the options have been checked.
    """
    require_choice("side", options.side, ("bs", "ue", "both"))
    ends: tuple[SideName, ...] = ("ue", "bs")
    ends = tuple(end for end in ends if options.side in (end, "both"))
    objective = choose_objective(
        scenario.settings, options.outage_percent, options.mean, options.metric
    )
    _check_combination(scenario, options, objective)
    steps = options.steps
    if steps is not None and not (isinstance(steps, int) and 0 <= steps <= MAX_STEPS):
        raise InputError(f"steps is {steps}; it must be a whole number between 0 and {MAX_STEPS}")
    require_between("mast_error_deg", options.mast_error_deg or 0, 0, 30)
    names, none = _start_names(scenario, options), range(0)
    task = Task(scenario, options, ends, names, objective, none, none, none, 0, 0)
    for end in ends:
        _check_tables(task, task.tables(end, options.per_sector and end == "bs"))
    training, choosing, unseen = _usual_drops(task)
    error_deg = options.mast_error_deg
    task = replace(
        task,
        steps=(STEPS_BY_SECTOR if options.per_sector else STEPS) if steps is None else steps,
        training=_drops("training", options.training_drops, training, FIRST_TRAINING_DROP, 1),
        choosing=_drops("choosing", options.choosing_drops, choosing, FIRST_CHOOSING_DROP, 2),
        unseen=range(unseen),
        mast_error_deg=MAST_ERROR_DEG * (not task.has_scenes) if error_deg is None else error_deg,
    )
    if workers and not task.spherical:
        scenario, scenes = traced_scenes(scenario, workers, progress)
        numbers = search_numbers(scenario)
        search = tuple(plausible_scenes(scenario, numbers, workers, progress))
        task = replace(task, scenario=scenario, scenes=scenes, search_scenes=search)
    return task


def _check_combination(scenario: Scenario, options: Options, objective: Objective) -> None:
    if scenario.settings.search.method == "predicted" and objective.metric != SPHERICAL:
        raise InputError(
            f'{scenario.source.path}: search.method is "predicted", and a predictor knows only the '
            'beams that it was trained on; design with "exhaustive", and then run linksim train'
        )
    if options.per_sector and options.side == "ue":
        raise InputError("a table for each sector needs the side bs or both, and not ue")
    if options.partner is not None and options.side == "both":
        raise InputError("a partner is the end that stays as it is; with side both there is none")
    if objective.metric == "uplink_throughput" and scenario.settings.radio.direction == "downlink":
        raise InputError('the uplink\'s throughput needs radio.direction = "uplink" or "both"')
    if objective.metric == SPHERICAL:
        if options.side != "ue":
            raise InputError("spherical coverage is a device's own; it needs the side ue")
        if options.partner is not None:
            raise InputError("spherical coverage does not depend on the BS; leave out the partner")
    elif options.keep_counts:
        raise InputError(
            "keep_counts is for the metric spherical; with any other, each module keeps its number "
            "of beams anyway"
        )
    if options.mast_error_deg is not None and options.side == "ue":
        raise InputError("the masts' error is checked for the side bs or both, and not ue")


def _start_names(scenario: Scenario, options: Options) -> dict[str, str]:
    baseline = scenario.codebook_names(str(scenario.settings.compare.baseline))
    asked = dict.fromkeys(("bs", "ue"), ("partner", options.partner))
    if options.side != "both":
        asked[options.side] = "like", options.like
    elif options.like is not None:
        bs, slash, ue = options.like.partition("/")
        asked = {"bs": ("like", bs), "ue": ("like", ue if slash else bs)}
    names = {}
    for (end, (role, name)), usual in zip(asked.items(), baseline, strict=True):
        known = getattr(scenario.settings, end).codebooks
        names[end] = usual if name is None else name
        if names[end] not in known:
            raise InputError(
                f"{scenario.source.path}: {role} is {name!r}; it must be one of {end}.codebooks "
                f"({', '.join(known)})"
            )
    return names


def _usual_drops(task: Task) -> tuple[int, int, int]:
    """Enough drops for the UEs that training, choosing and judging want, within reason."""
    settings, deployment, options = task.scenario.settings, task.scenario.deployment, task.options
    factor = 2 if (task.objective.percent or 50) < EDGE_PERCENT else 1
    ues = SPHERE_DIRECTIONS if task.spherical else deployment.ue_count
    scenes = settings.uncertainty.scenes if task.has_scenes else 1

    def enough(drops: float, least: int, most: int) -> int:
        return scenes * math.ceil(np.clip(drops, least, most) / scenes)

    wanted = factor * TRAINING_UES
    if options.per_sector:
        sectors = int(deployment.layout.serves.sum())
        wanted = np.clip(TRAINING_UES_PER_SECTOR * sectors, wanted, MOST_TRAINING_UES)
    unseen = settings.fixed_drops
    if options.training_drops is None and options.choosing_drops is None:
        unseen = max(unseen, enough(factor * UNSEEN_UES / ues, 2 * scenes, MOST_ADDED_DROPS))
    choosing = SPHERE_CHOOSING_DROPS if task.spherical else factor * CHOOSING_UES / ues
    training = enough(wanted / min(ues, MAX_UES), 8, MOST_TRAINING_DROPS)
    return training, enough(choosing, 8, 48), unseen


def _drops(role: str, count: int | None, usual: int, first: int, least: int) -> range:
    count = usual if count is None else count
    if not isinstance(count, int) or not least <= count <= MAX_DROPS:
        raise InputError(
            f"the number of {role} drops is {count}; it must be a whole number between {least} "
            f"and {MAX_DROPS}"
        )
    return range(first, first + count)


def _check_tables(task: Task, tables: TableSet) -> None:
    path, end = task.scenario.source.path, tables.end
    serves = task.scenario.deployment.layout.serves
    if end == "bs" and not (np.array(tables.table_of)[serves] >= 0).any():
        raise InputError(
            f"{path}: layout.site_file names a codebook for every sector, so none would use the "
            "designed one; empty that column for the sectors to design for"
        )
    sides = [tables.first_holder(k).side for k in range(len(tables))]
    if all(side.array.size == math.prod(side.hardware.group) for side in sides):
        raise InputError(f"{path}: the {end.upper()} has one weight, so there is no beam to design")
    beams = max(sum(map(len, table.stages)) for table in tables.in_use)
    most = MAX_PATTERN_VALUES // sum(cell_count(side.antenna) for side in sides)
    if (sizes := task.options.beams) is not None and end == task.ends[-1]:
        least = tables.beam_count([1] * len(tables))
        if not sizes or not all(isinstance(size, int) and least <= size <= most for size in sizes):
            over = ", over all modules of a device" * (least > 1)
            raise InputError(
                f"beams is {list(sizes)}; it must be whole numbers between {least} and {most}{over}"
            )
    if beams > most:
        where = "this array" if len(sides) == 1 else f"each of these {len(sides):,} arrays"
        raise InputError(
            f"{path}: {end}.codebooks.{task.names[end]} has {beams:,} beams; on {where}, at most "
            f"{most:,} can be designed"
        )
