"""The first step of an experiment: tracing the place as drawn, and its plausible scenes."""

from collections.abc import Sequence

from tqdm.auto import tqdm

from linksim.core.workers import Workers
from linksim.network.scene import Scene
from linksim.scenario.scenario import Scenario
from linksim.scenario.subjects.uncertainty import MAX_SCENES


def traced(scenario: Scenario, workers: Workers | None = None, progress: bool = False) -> Scenario:
    """The scenario on its scene's paths, traced now unless an earlier run has kept them."""
    place = scenario.deployment.place
    if not place or place.is_traced:
        return scenario
    return scenario.with_paths(place.trace(workers, progress))


def traced_scenes(
    scenario: Scenario, workers: Workers, progress: bool, numbers: Sequence[int] | None = None
) -> tuple[Scenario, tuple[Scene, ...]]:
    """The scenario with its paths as drawn, and the scenes to spread its drops over.

    A run has the scenes from 0 on. A search asks for other `numbers`, so that the run that judges
    its result meets scenes that it has not seen.
    """
    scenario = traced(scenario, workers, progress)
    return scenario, tuple(plausible_scenes(scenario, numbers, workers, progress))


def search_numbers(scenario: Scenario) -> range | None:
    """The numbers of as many scenes as a run has, none of which any run meets.

    None stands for the place as drawn, where a run has only that.
    """
    count = scenario.settings.uncertainty.scenes
    return range(MAX_SCENES, MAX_SCENES + count) if count > 1 else None


def plausible_scenes(
    scenario: Scenario, numbers: Sequence[int] | None, workers: Workers, progress: bool
) -> list[Scene]:
    """The scenes of these numbers, or else the scenario's own.

    Without a `[scene]` to vary, there is one: the scenario as it is.
    """
    place, count = scenario.deployment.place, scenario.settings.uncertainty.scenes
    if not (place and place.has_scenes):
        return [Scene()]
    from linksim.scenario.places import scenes

    if numbers is None and count == 1:
        return [scenes.plausible_scene(scenario, None)]
    hidden = None if progress else True  # None hides it only where there is no terminal
    wanted = numbers or range(count)
    ready = scenes.plausible_scenes(scenario, wanted, workers)
    found = tqdm(ready, "Tracing scenes", len(wanted), unit="scene", disable=hidden)
    return sorted(found, key=lambda scene: wanted.index(scene.number))
