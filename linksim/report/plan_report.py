"""A plan's page, for whoever must decide on it."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import shapely
from matplotlib.ticker import MaxNLocator

from linksim.core.text import capitalized, counted
from linksim.experiment.metrics import quantity_of
from linksim.experiment.statistics import Interval
from linksim.optimize.masts.outcome import RUN, SITES, SitePlan
from linksim.optimize.masts.task import TODAY
from linksim.optimize.masts.wording import RIVAL, Wording
from linksim.report.coverage.places import find_places
from linksim.report.figures.style import figure_of, new_axes, pens, tag
from linksim.report.page.content import (
    MISSING,
    Block,
    Bullets,
    Cell,
    Chart,
    Opening,
    Page,
    Section,
    Table,
    number,
    sentences,
    value_cell,
)
from linksim.report.page.maps import Layer, Map, Outline
from linksim.report.run_report import command_note, run_command
from linksim.report.sections import homes
from linksim.report.sections.assumptions import assumptions
from linksim.report.sections.maps import deployment_map, gain_layer
from linksim.report.service_text import who_is_served
from linksim.scenario.saving import SCENARIO_FILE

Rows = list[list[str | Cell]]
_FATES = {
    "won: up 25 points or more": "#1b5fa8",
    "up 5 to 25": "#8fc1de",
    "lost: down 25 or more": "#7b2d8e",
    "down 5 to 25": "#cfa6dc",
    "served as before": "#c9d6c6",
    "unserved as before": "#f3c98b",
}
_STEP_COLOR = "#8fc1de"


def plan_page(plan: SitePlan, stored: str = "") -> Page:
    """The whole page. `stored` is the way to the plan's folder. Call it within `style.look()`."""
    result, scenario = plan.result, plan.result.scenario
    words, has_homes = Wording(result, plan.steps, plan.record), bool(scenario.deployment.homes)
    files = {SITES: "your site list, changed and added to"}
    files |= {homes.LIST: "each home's chance, today and after each step"} if has_homes else {}
    blocks: list[Block] = [_curve(plan, words), _gains(plan, words), _steps_table(plan, words)]
    scenes = len(result.scenes)
    return Page(
        str(scenario.settings.name),
        "Plan",
        Opening.of(plan.verdict, blocks, files),
        [
            Section("What to change", list(_change_tables(plan))),
            Section("Map", [_map(plan)]),
            Section(
                "Method", list(_method(plan, words)), folded=True, summary="How the plan was chosen"
            ),
        ],
        assumptions(scenario.of(TODAY), counted(result.drops, "drop"), result.remarks),
        [
            f"{scenario.deployment.ue_count:,} {who_is_served(scenario.settings)}",
            f"{counted(plan.steps.masts[0], 'mast')} today",
            *[counted(plan.record["candidates"], "candidate")] * bool(plan.record["add"]),
            *[counted(scenes, "scene")] * (scenes > 1),
        ],
        warnings=list(result.notes),
        command=run_command(f"{stored}{RUN}/"),
        command_note=command_note(scenario, "It gives this page's figures."),
        links={f"{stored}{RUN}/{SCENARIO_FILE}": "every setting"}
        | ({homes.LAYER: homes.FILES[homes.LAYER]} if has_homes else {}),
        attachments={SITES: plan.site_list, "summary.csv": result.summary_csv()}
        | (homes.home_files(result) if has_homes else {}),
    )


def _bars(found: list[Interval]) -> np.ndarray:
    """`[below or above, interval]`, as matplotlib's error bars take them."""
    return np.nan_to_num([[one.value - one.low, one.high - one.value] for one in found]).T


def _curve(plan: SitePlan, words: Wording) -> Chart:
    masts, values, ax = plan.steps.masts.to_numpy(), words.intervals("value"), new_axes(3.3)
    last = [k for k in range(len(masts) - 1) if k == len(masts) - 2 or masts[k + 1] > masts[k]]
    series = {TODAY: ([0], -0.08), "plan": (last, 0.0), RIVAL: ([len(masts) - 1], 0.08)}
    legend = pens(list(series), TODAY)
    for name, (rows, shift) in series.items():
        found, x = [values[k] for k in rows], masts[rows] + shift
        y, pen = [one.value for one in found], legend[name]
        [line] = ax.plot(x, y, markersize=7, **pen.line)
        bars = ax.errorbar(x, y, _bars(found), fmt="none", color=pen.color, linewidth=1)
        tag(name, line, *bars.get_children())
    ax.set(
        xlabel="Masts",
        ylabel=capitalized(words.heading),
        xlim=(masts.min() - 0.5, masts.max() + 0.5),
    )
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    caption = sentences(
        "A bar is a 95% interval.",
        "The points are the steps of this plan; a plan for fewer masts may choose others."
        if len(plan.masts) > 1
        else None,
    )
    return Chart(
        "masts", f"{capitalized(words.heading)} against masts", figure_of(ax), caption, legend
    )


def _gains(plan: SitePlan, words: Wording) -> Chart:
    *steps, rival = words.intervals("gain")[1:]
    pen, ax = pens([TODAY, "plan", RIVAL], TODAY), new_axes(3.3, left_in=1.05)
    bars = {f"Step {k}": (gain, _STEP_COLOR) for k, gain in enumerate(steps, 1)}
    bars["Whole plan"] = words.in_units(plan.verdict.over_baseline), pen["plan"].color
    bars[capitalized(RIVAL)] = rival, pen[RIVAL].color
    gains, colors = map(list, zip(*bars.values(), strict=True))
    values = [gain.value for gain in gains]
    ax.barh(list(bars), values, 0.6, xerr=_bars(gains), color=colors, error_kw={"lw": 1})
    ax.set(xlabel=f"Gain ({words.unit})", ylim=(max(len(bars), 3) - 0.5, -0.5))
    ax.grid(visible=False, axis="y")
    caption = "Each step over the one before it, and the plan and its rival over today."
    return Chart("steps", "What each step wins", figure_of(ax), caption)


def _gain_cell(gain: Interval, digits: int) -> Cell:
    value, low, high = (number(end, digits, signed=True) for end in vars(gain).values())
    tone = ("good" if gain.value > 0 else "bad") if gain.significant else ""
    return Cell(value, "" if np.isnan(gain.low) else f"{low} to {high}", tone)


def _steps_table(plan: SitePlan, words: Wording) -> Table:
    steps, rows = plan.steps, Rows()
    has_costs = steps.cost[1:].notna().any()
    figures = zip(
        steps.itertuples(), words.intervals("value"), words.intervals("gain"), strict=True
    )
    for k, (step, value, gain) in enumerate(figures):
        name = (
            Cell(capitalized(RIVAL), step.change)
            if step.pair == RIVAL
            else Cell(f"{k}. {step.change}")
        )
        cells = [name, _gain_cell(gain, words.digits)] if k else [Cell(step.change), Cell("")]
        rows.append([*cells, value_cell(value, words.digits), str(step.masts)])
        rows[-1] += [f"{step.cost:,.10g}"] if has_costs else []
    columns = ["Step", f"Gain ({words.unit})", capitalized(words.heading), "Masts"]
    caption = (
        "Under each figure is its 95% interval. Gains are net of what a step takes away. Each step "
        "gained significantly on average when it was chosen."
    )
    return Table("The steps", columns + ["Cost so far"] * int(has_costs), rows, caption, deciding=1)


def _change_tables(plan: SitePlan) -> Iterator[Table]:
    def before(degrees: float) -> str:
        return "" if pd.isna(degrees) else f"was {number(degrees, int(bool(degrees % 1)))}"

    def angle(degrees: float, before_deg: float) -> Cell:
        is_kept = degrees == before_deg
        return Cell(
            number(degrees, int(bool(degrees % 1))),
            "" if is_kept else before(before_deg),
            "" if is_kept else "strong",
        )

    if len(changes := plan.changes):
        rows: Rows = [
            [
                Cell(row.sector, f"step {row.step}"),
                angle(row.direction_deg, row.direction_before_deg),
                angle(row.downtilt_deg, row.downtilt_before_deg),
                "new" if row.is_new else _turn(row.turn_deg),
            ]
            for row in changes.itertuples()
        ]
        direction = "Azimuth" if plan.is_compass else "Bearing"
        runs = "clockwise from north" if plan.is_compass else "anticlockwise from +x"
        caption = f"The {direction.lower()} runs {runs}. The downtilt is mechanical."
        columns = ["Sector", f"{direction} (°)", "Downtilt (°)", "Turn"]
        yield Table("Sectors", columns, rows, caption, wide=not len(plan.masts), deciding=1)
    if len(masts := plan.masts):
        place = {"latitude": 6, "longitude": 6} if "latitude" in masts else {"x_m": 1, "y_m": 1}
        shown = place | {"height_m": 1} | ({"cost": 0} if masts.cost.notna().any() else {})
        cells: Rows = [
            [
                Cell(row["mast"], f"step {row['step']}"),
                *(number(row[name], shown[name]) for name in shown),
            ]
            for row in masts.to_dict("records")
        ]
        columns = ["Mast", *(capitalized(name).replace("_m", " (m)") for name in shown)]
        yield Table("New masts", columns, cells, "A height counts from the ground.", wide=False)


def _turn(clockwise_deg: float) -> str:
    way = "right" if clockwise_deg > 0 else "left"
    return f"{abs(clockwise_deg):g}° {way}" if clockwise_deg else MISSING


def _map(plan: SitePlan) -> Map:
    result, settings = plan.result, plan.result.scenario.settings
    places, quantity = find_places(result, plan.pair), quantity_of(settings)
    gain, after = places.gain(quantity, plan.pair, TODAY)[0], places.mean(quantity)
    before, layers = after - gain, list[Layer]()
    if quantity.is_share:
        layers += [_fates(before, after, "cells" if places.side_m else who_is_served(settings))]
        layers += [homes.chance_layer("Chance of service with the plan", after / 100)]
        layers += [homes.chance_layer("Chance of service today", before / 100)]
        texts = [
            f"A chance of {b:.0f}% today, and {a:.0f}% with the plan."
            for b, a in zip(before, after, strict=True)
        ]
    else:
        title = f"Mean {quantity.words} with the plan ({quantity.unit})"
        layers += [gain_layer(places, settings.compare.metric, plan.pair, TODAY)] * (
            plan.pair != TODAY
        )
        layers += [Layer.of_values(title, after)]
        texts = [
            f"{number(b)} {quantity.unit} today, and {number(a)} with the plan."
            for b, a in zip(before, after, strict=True)
        ]
    if not places.side_m:
        texts = [
            f"{name}: {text[0].lower()}{text[1:]}"
            for name, text in zip(places.names, texts, strict=True)
        ]
    shapes = homes.home_shapes(result.scenario) if settings.homes.is_given else places.shapes
    layout = result.scenario.of(plan.pair).deployment.layout
    masts_m = layout.sites_m[np.unique(layout.sector_site[layout.serves])][plan.steps.masts[0] :]
    marks = [
        Outline(shapely.Point(place_m[:2]), str(row.step), f"{row.mast} is a new mast.")
        for row, place_m in zip(plan.masts.itertuples(), masts_m, strict=True)
    ]
    caption = sentences(
        "An arrow is a sector, as the plan aims it.",
        "A red number is a new mast, with its step." if marks else None,
        "North is up." if result.scenario.deployment.origin else None,
    )
    return deployment_map(
        result.scenario.of(plan.pair),
        "won-and-lost",
        shapes,
        texts,
        layers,
        places.best_server().tolist(),
        outlines=marks,
        under_buildings=bool(places.side_m),
        caption=caption,
    )


def _fates(before_percent: np.ndarray, after_percent: np.ndarray, who: str) -> Layer:
    gain, kinds = after_percent - before_percent, list(_FATES)
    cases = [gain >= 25, gain >= 5, gain <= -25, gain <= -5, after_percent >= 50]
    fates = np.select(cases, kinds[:-1], kinds[-1])
    names = {fate: f"{fate} ({np.count_nonzero(fates == fate):,})" for fate in kinds}
    won, lost = (np.nansum(part) / 100 for part in (gain.clip(min=0), -gain.clip(max=0)))
    caption = (
        f"The colour is the change in the chance of service. Added up, the rises are worth "
        f"{won:,.0f} {who} and the falls {lost:z,.0f}."
    )
    key = {names[fate]: color for fate, color in _FATES.items()}
    return Layer(f"{capitalized(who)} won and lost", [names[fate] for fate in fates], key, caption)


def _method(plan: SitePlan, words: Wording) -> Iterator[Block]:
    record, where = plan.record, "scenes" if len(plan.result.scenes) > 1 else "drops"
    low_deg, high_deg = record["tilt_deg"]
    limits = sentences(
        f"A changed sector's downtilt is from {number(low_deg, 0)} to {number(high_deg, 0)}°.",
        f"Your limits keep {counted(record['fixed'], 'sector')} fixed."
        if record["fixed"]
        else None,
        f"The budget is {record['budget']:,.10g}." if record["budget"] else None,
    )
    yield Bullets(
        "Three stages",
        [
            f"A fast model, which counts interference and load, proposed aims and masts. {limits}",
            f"In other {where}, the simulator chose among the proposals, and kept only the steps "
            "that gained significantly.",
            f"This page's figures come from a plain run in yet other {where}.",
            "The rival adds the masts that see the most users out of all others' sight, and aims "
            "each sector at the users in its sight. It keeps to the same limits.",
        ],
    )
    rows: Rows = [[change, _gain_cell(gain, words.digits + 1)] for change, gain in words.refused()]
    if rows:
        yield Table(
            "Proposed, but with no significant gain", ["Step", f"Gain ({words.unit})"], rows
        )
