"""Codebooks side by side in the simulator itself, which gives every reported figure."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from linksim import network
from linksim.beams.analysis import identical
from linksim.beams.codebook import Codebook
from linksim.beams.coverage.spherical import ModuleBeams, spherical_coverage
from linksim.beams.gain import beam_power_dbm
from linksim.core.streams import drop_streams
from linksim.errors import InputError
from linksim.experiment.runner import Runner
from linksim.network.plan import Plan
from linksim.network.scene import Scene
from linksim.optimize.codebooks.candidate import Arrays, Step, nested, within
from linksim.optimize.codebooks.task import FOLDS, Task, fold_of
from linksim.optimize.codebooks.training.drops import draw_directions
from linksim.scenario.resolved import CodebookChoice

Series = Mapping[str, Sequence[NDArray]]  # by name, and then by drop


@dataclass(frozen=True, eq=False)
class Trial:
    """What some drops gave.

    Attributes
    ----------
    samples
        The objective's quantity. If sizes are compared, it is less beam management's time.
    usage
        As in "designed-bs": `[sample, holder or beam]`, what each sample was on.
    device
        Under "all": each sample's UE type in its grip.
    rates
        As in "designed-throughput": the rates beside a share that is served.
    seen
        Only in format 1: the samples at the places of training.
    """

    samples: Series
    usage: Series
    device: Series
    rates: Series
    seen: Series

    def with_copy(self, name: str, source: str) -> "Trial":
        """The trial in which `name` gave what `source` did."""

        def copied(series: Series) -> Series:
            kept = {key: one for key, one in series.items() if key.rpartition("-")[0] != name}
            split = ((*key.rpartition("-"), one) for key, one in series.items())
            return kept | {f"{name}-{of}": one for step, _, of, one in split if step == source}

        samples = {**self.samples, name: self.samples[source]}
        return replace(self, samples=samples, usage=copied(self.usage), rates=copied(self.rates))

    def to_arrays(self) -> Arrays:
        """Plain arrays, which `from_arrays` takes."""
        arrays: Arrays = {}
        for part, series in vars(self).items():
            for name, drops in series.items():
                arrays[f"{part}/values/{name}"] = np.concatenate(drops)
                arrays[f"{part}/sizes/{name}"] = np.array([*map(len, drops)])
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> "Trial":
        """The trial that `to_arrays` gave."""
        return cls(
            *(
                {
                    name: np.split(values, np.cumsum(arrays[f"{part}/sizes/{name}"])[:-1])
                    for name, values in within(f"{part}/values", arrays).items()
                }
                for part in _PARTS
            )
        )


_PARTS = [part.name for part in fields(Trial)]


@dataclass(frozen=True, eq=False)
class Setup:
    """What all drops of a trial share.

    Attributes
    ----------
    mast_error_deg
        The spread of each mast's error in bearing. That in tilt is half of it.
    by_ue
        Whether a drop's samples are ordered by UE, and not by time as a run's are.
    """

    task: Task
    steps: Mapping[str, Step]
    mast_error_deg: float = 0.0
    by_ue: bool = False

    @cached_property
    def networks(self) -> tuple[list[CodebookChoice], dict[str, list[int]]]:
        """The distinct choices of codebooks, and by name which of them each fold of UEs gets."""
        choices, numbers = list[CodebookChoice](), dict[str, list[int]]()
        for name, step in self.steps.items():
            for fold in range(FOLDS if any(one.folds for one in step.candidates) else 1):
                choices.append(choice := step.installed(self.task.start, fold))
                number = next(k for k, other in enumerate(choices) if _same(choice, other))
                numbers.setdefault(name, []).append(number)
                if number < len(choices) - 1:
                    choices.pop()
        return choices, numbers

    def plan_of(self, drop: int) -> Plan:
        """The plan in this drop's scene, with its errors in the masts' bearings and tilts."""
        plan = self._in_scenes(drop)
        if not self.mast_error_deg:
            return plan
        layout, rng = plan.layout, drop_streams(plan.seed, drop)("mast errors")
        errors_deg = self.mast_error_deg * rng.standard_normal((len(layout.sites_m), 2)) * (1, 0.5)
        errors = np.pad(errors_deg[layout.sector_site], ((0, 0), (0, 1)))
        return Scene(sector_errors=errors).applied(plan)

    @cached_property
    def _in_scenes(self) -> Callable[[int], Plan]:
        choices = {str(k): choice for k, choice in enumerate(self.networks[0])}
        return self.task.in_scenes(self.task.plan(choices))


def run_trial(label: str, key: str, setup: Setup, drops: range, runner: Runner) -> Trial:
    """Run these drops. `key` names the trial among the design's stored pieces."""
    function = _on_the_sphere if setup.task.spherical else _in_the_network
    found = list(runner.map(label, function, setup, {f"{key}-{drop}": drop for drop in drops}))
    return Trial(
        *(
            {name: [drop[f"{part}/{name}"] for drop in found] for name in within(part, found[0])}
            for part in _PARTS
        )
    )


def other_path_sets(task: Task) -> dict[str, Task]:
    """By folder name: the task on other paths for the same points, such as in other materials.

    Unless the options name them, they are the path sets beside the scenario's whose names continue
    its name after a hyphen. One of those that does not fit the scenario is passed over.
    """
    named, scenario = task.options.other_paths, task.scenario
    if task.spherical or not scenario.deployment.place:
        if named:
            raise InputError("other paths can only check a design that is made on a path set")
        return {}
    paths = scenario.files["channel.path_set"].path
    beside = [path for path in paths.parent.iterdir() if path.name.startswith(f"{paths.name}-")]
    found = {}
    for folder in map(Path, sorted(beside) if named is None else named):
        try:
            other = scenario.with_settings({"channel.path_set": str(folder.absolute())})
            points_m = [one.deployment.place.path_set.points_m for one in (scenario, other)]  # type: ignore[union-attr]
            if points_m[0].shape != points_m[1].shape or not np.allclose(
                points_m[0], points_m[1], atol=0.01
            ):
                raise InputError(f"{folder}: has other points than the scenario's own path set")
            found[folder.name] = replace(task, scenario=other, scenes=(Scene(),))
        except InputError:
            if named:
                raise
    return found


def check_setups(setup: Setup, others: dict[str, Task]) -> Iterator[tuple[str, Setup]]:
    """Each check that applies: what it changes in words, and its setup.

    Only beams that are fitted to one place can depend on how its masts stand.
    """
    task = setup.task
    fitted_to_place = task.is_fitted_to_place or task.options.per_sector
    if "bs" in task.ends and fitted_to_place and (error_deg := task.mast_error_deg):
        words = f"masts off by {error_deg:g} degrees in bearing and {error_deg / 2:g} in tilt"
        yield words, replace(setup, mast_error_deg=error_deg)
    for name, other in others.items():
        yield f"the paths in {name}", replace(setup, task=other)


def _same(one: CodebookChoice, other: CodebookChoice) -> bool:
    def books(choice: CodebookChoice) -> list[Codebook | None]:
        return [*choice.sectors, *(book for device in choice.modules.values() for book in device)]

    # The regions count too, since they decide which beams tracking takes for neighbours.
    return all(
        a is b
        or (a and b and identical(a, b) and np.array_equal(a.finest.regions, b.finest.regions))
        for a, b in set(zip(books(one), books(other), strict=True))
    )


def _in_the_network(setup: Setup, drop: int) -> Arrays:
    task, plan, quantity = setup.task, setup.plan_of(drop), setup.task.objective.quantity
    outcomes = [*network.run_drop(plan, drop).pairs.values()]
    ue, series = getattr(outcomes[0], quantity.table)["ue"], []
    for outcome in outcomes:
        series.append(
            quantity.scale * getattr(outcome, quantity.table)[quantity.column].astype(float)
        )
        if task.options.beams and quantity.table == "samples":  # the others have it taken off
            series[-1] *= 1 - np.nan_to_num(outcome.ues["overhead"])[ue]
    order = np.argsort(ue, kind="stable") if setup.by_ue else np.arange(len(ue))
    device = plan.population.draw_types(drop_streams(plan.seed, drop))[1]
    fold = fold_of(np.column_stack([outcomes[0].ues["x_m"], outcomes[0].ues["y_m"]]))[ue]
    arrays = {"device/all": device[ue][order].astype(np.int16)}
    for name, numbers in setup.networks[1].items():
        of_fold = fold % len(numbers)
        arrays[f"samples/{name}"] = np.choose(of_fold, [series[k] for k in numbers])[order]
        for level in task.rate_levels:
            rates = [outcomes[k].ues[level.quantity.column] for k in numbers]
            arrays[f"rates/{name}-{level.metric}"] = np.choose(of_fold, rates)[order]
        for end in task.ends if len(numbers) == 1 and not setup.by_ue else ():
            rows, modules = outcomes[numbers[0]].samples, plan.networks[0].fleet.modules
            holder = (
                rows["sector"] if end == "bs" else device[rows["ue"]] * modules + rows["ue_panel"]
            )
            in_use = np.column_stack([holder, rows[f"{end}_beam"]])[rows["sector"] >= 0]
            arrays[f"usage/{name}-{end}"] = in_use.astype(np.int32)
    return arrays


def _on_the_sphere(setup: Setup, drop: int) -> Arrays:
    """The best beam's EIRP in dBm in one drop's directions, from the antennas' own fields."""
    (directions, device), (choices, numbers) = draw_directions(setup.task, drop), setup.networks
    eirp_dbm, types = np.empty((len(choices), len(device))), setup.task.scenario.ue_types.values()
    for number, (ue_type, grip) in enumerate((kind, grip) for kind in types for grip in kind.grips):
        for k, choice in enumerate(choices if (here := device == number).any() else ()):
            parts = zip(ue_type.modules, grip.antennas, choice.modules[ue_type.name], strict=True)
            modules, full_dbm = [], ue_type.keys.power_dbm
            for module, antenna, book in parts:
                if book:
                    side, weights = module.side, book.finest.weights
                    power_dbm = beam_power_dbm(side.antenna, weights, side.hardware, full_dbm)
                    modules.append(ModuleBeams(antenna, module.rotation, weights, power_dbm))
            eirp_dbm[k, here] = spherical_coverage(modules, directions[here]).eirp_dbm
    samples = {name: eirp_dbm[first] for name, (first,) in numbers.items()}
    return nested("samples", samples) | {"device/all": device.astype(np.int16)}
