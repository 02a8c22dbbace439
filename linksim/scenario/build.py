"""The one step from a scenario's settings to the engine's parts."""

from collections.abc import Mapping
from dataclasses import replace

from linksim.network.plan import NetworkPlan, OtherSectors, Plan
from linksim.scenario.fleet import Usage, build_fleets
from linksim.scenario.resolved import ResolvedScenario
from linksim.scenario.subjects.channel import channel_source
from linksim.scenario.subjects.compare import weak_path_gain
from linksim.scenario.subjects.layout import build_population, placement
from linksim.scenario.subjects.predictor import with_probing_beams
from linksim.scenario.subjects.radio import carrier_of
from linksim.scenario.subjects.search import beam_policy
from linksim.scenario.subjects.tracking import beam_management
from linksim.scenario.subjects.traffic import build_mac


def make_plan(scenario: ResolvedScenario) -> Plan:
    """The parts from which each drop of the scenario is built, with all its pairs and variants."""
    return plan_networks(
        scenario, {pair: (scenario.of(pair), scenario.choice(pair)) for pair in scenario.pairs}
    )


def plan_networks(scenario: ResolvedScenario, networks: Mapping[str, Usage]) -> Plan:
    """A plan with the scenario's UEs and channel, and any networks.

    `networks` holds, by name, the scenario or variant whose settings apply, and the codebooks.
    """
    settings, deployment = scenario.settings, scenario.deployment
    fleets = build_fleets(
        {
            name: (variant, with_probing_beams(variant, choice, variant.predictor))
            for name, (variant, choice) in networks.items()
        }
    )
    others = {
        listed: OtherSectors(listed.layout, listed.counterpart)
        for listed in (variant.deployment for variant, _ in networks.values())
        if listed.counterpart is not None and listed is not deployment
    }
    # Each variant's masts begin with those of the variants before it.
    apart = {
        k for k, keys in settings.compare.variants.items() if keys.apart and not deployment.place
    }
    variants = [scenario, *(variant for k, (variant, _) in networks.items() if k not in apart)]
    with_all_masts = max(variants, key=lambda variant: len(variant.deployment.layout.sites_m))
    plans = [
        NetworkPlan(
            name,
            carrier_of(variant.settings),
            *fleets[name],
            beam_policy(variant),
            beam_management(variant.settings),
            build_mac(variant),
            variant.settings.compare.best_beam_period_ms,
            weak_path_gain(variant),
            others.get(variant.deployment),
        )
        for name, (variant, _) in networks.items()
    ]
    return Plan(
        settings.seed,
        settings.timeline,
        replace(deployment.layout, sites_m=with_all_masts.deployment.layout.sites_m),
        build_population(scenario, placement(scenario)),
        channel_source(with_all_masts),
        settings.channel.fading,
        tuple(plans),
    )
