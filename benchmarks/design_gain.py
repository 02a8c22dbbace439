"""What designed codebooks gain on the quick start's deployment, with realistic hardware.

    python benchmarks/design_gain.py [--drops 40] [--workers N]

Both ends have a power limit per element and 5-bit phases. The UE's codebook is designed first,
then the BS's against it, both with default settings. The pair meets a generic table and the best
textbook pair on the quick start's grid, on drops that no design or screening has seen.
"""

import argparse
import time
from dataclasses import replace

import numpy as np
from measure import hardware

import linksim
from linksim.beams import KINDS, Codebook, Recipe, build_codebook, realize
from linksim.beams.analysis import identical

LIMITS = {
    f"{side}.hardware.{name}": value
    for side in ("bs", "ue")
    for name, value in {"power_limit": "per_element", "phase_bits": 5}.items()
}
GENERIC = Recipe("dft", ((8, 8),), azimuth_deg=(-60, 60), elevation_deg=(-45, 15))
WIDTHS = [{"width_scale": scale} for scale in (0.5, 0.75, 1, 1.25, 1.5, 2, 3)]
SIDELOBES = [{"sidelobe_db": level} for level in (15, 20, 30)]
SETTINGS = dict.fromkeys(("slepian", "subarray", "broadened", "flat"), WIDTHS)
SETTINGS |= dict.fromkeys(("chebyshev", "taylor"), SIDELOBES)
SCREENING_DROPS, FINALISTS, AT_ONCE = 4, 2, 20
Books = dict[str, Codebook]


def textbooks(scenario: linksim.Scenario, side: str) -> Books:
    """Every kind at every width, on the quick start's grid."""
    keys, array = getattr(scenario.settings, side).codebooks["dft"], getattr(scenario, side).array
    grid = tuple(map(tuple, keys.stages)), tuple(keys.azimuth_deg), tuple(keys.elevation_deg)
    return {
        " ".join([kind, *map(str, setting.values())]): build_codebook(
            array, Recipe(kind, *grid, **setting)
        )
        for kind in KINDS
        for setting in SETTINGS.get(kind, [{}])
    }


def distinct(scenario: linksim.Scenario, side: str, books: Books) -> Books:
    kept: Books = {}
    for name, book in books.items():
        realized = realize(book, getattr(scenario, side).hardware)
        if not any(identical(realized, other) for other in kept.values()):
            kept[name] = realized
    return kept


def run(
    scenario: linksim.Scenario, pairs: list[tuple[Codebook, Codebook]], workers: int | None
) -> linksim.Result:
    """The result's pairs are in the order of the BS and UE codebooks given."""
    names: dict[Codebook, str] = {}
    for pair in pairs:
        for side, book in zip(("bs", "ue"), pair, strict=True):
            if book not in names:
                names[book] = f"{side}{len(names)}"
                scenario = scenario.with_codebook(side, names[book], book)
    listed = [f"{names[bs]}/{names[ue]}" for bs, ue in pairs]
    changes = {"compare.pairs": listed, "compare.baseline": listed[0]}
    return linksim.simulate(scenario.with_settings(changes), workers=workers)


def screen(
    scenario: linksim.Scenario, side: str, books: Books, partner: Codebook, workers: int | None
) -> Books:
    """The books from the best down, by the simulator's percentiles around the median."""
    scenario = scenario.with_settings(
        {"seed": scenario.settings.seed + 1, "drops": SCREENING_DROPS}
    )
    books, scores = distinct(scenario, side, books), []
    pairs = [(book, partner) if side == "bs" else (partner, book) for book in books.values()]
    for first in range(0, len(pairs), AT_ONCE):
        result = run(scenario, pairs[first : first + AT_ONCE], workers)
        for pair in result.scenario.pairs:
            capacity = result.read("samples", ["capacity"], pair=pair).capacity
            scores.append(np.percentile(capacity, range(30, 71, 5)).mean())
    ranked = sorted(zip(scores, books, strict=True), reverse=True)
    print(f"{side}, of {len(books)}:", "; ".join(f"{n} {s:.2f}" for s, n in ranked[:4]), flush=True)
    return {name: books[name] for _, name in ranked}


def finalists(scenario: linksim.Scenario, workers: int | None) -> dict[str, Books]:
    """The UE's finest stage, then its first stage with a family of its own, then the BS.

    Screening leaves the BS's phases unquantised, which runs five times as fast. Five bits cost
    every family about 0.01 dB.
    """
    scenario = scenario.with_settings({"bs.hardware.phase_bits": None})
    dft, ue_books = scenario.bs.codebooks["dft"], textbooks(scenario, "ue")
    name, best = next(iter(screen(scenario, "ue", ue_books, dft, workers).items()))
    mixed = {
        f"{first} then {name}": Codebook(best.array, (book.stages[0], best.finest))
        for first, book in ue_books.items()
    }
    ue = screen(scenario, "ue", mixed, dft, workers)
    bs = screen(scenario, "bs", textbooks(scenario, "bs"), next(iter(ue.values())), workers)
    return {"bs": dict([*bs.items()][:FINALISTS]), "ue": dict([*ue.items()][:FINALISTS])}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--drops", type=int, default=40, help="for the last comparison")
    parser.add_argument("--workers", type=int)
    asked = parser.parse_args()
    scenario, designs = linksim.load_scenario("quickstart", LIMITS), {}
    print(hardware())
    for side, partner in (("ue", None), ("bs", "designed")):
        began = time.perf_counter(), time.process_time()
        design = linksim.design_codebook(scenario, side, partner=partner, workers=asked.workers)
        spent_s = np.subtract((time.perf_counter(), time.process_time()), began)
        print("\n{}: {:.0f} s, with {:.0f} s of CPU in this process".format(side, *spent_s))
        print(design, design.steps["designed"].description, sep="\n")
        print(
            design.parts[design.parts.part == "total"].round(2).to_string(index=False), flush=True
        )
        scenario, designs[side] = scenario.with_codebook(side, "designed", design.codebook), design

    print("\nScreening textbook codebooks")
    books = finalists(scenario, asked.workers)
    pairs = {
        "designed": (designs["bs"].codebook, designs["ue"].codebook),
        "generic": (build_codebook(scenario.bs.array, GENERIC), scenario.ue.codebooks["subarray"]),
    }
    rivals = {
        f"{a} / {b}": (bs, ue) for a, bs in books["bs"].items() for b, ue in books["ue"].items()
    }
    families = [designs[side].steps["family"] for side in ("bs", "ue")]
    own = [replace(family.codebook) for family in families]  # a copy makes a pair of its own
    rivals[" / ".join(family.description for family in families)] = own[0], own[1]
    pairs |= rivals
    result = run(scenario.with_settings({"drops": asked.drops}), [*pairs.values()], asked.workers)
    named = dict(zip(pairs, result.scenario.pairs, strict=True))
    for percent in (50, 5):
        rows = result.summary[result.summary.outage_percent == percent].set_index("pair")
        value = {label: rows.capacity[pair] for label, pair in named.items()}
        print(
            f"\n{percent}% outage capacity on {asked.drops} drops: designed {value['designed']:.2f}"
        )
        # The best textbook pair is picked on these very drops, which favours it.
        for label in ("generic", *sorted(rivals, key=value.__getitem__, reverse=True)):
            gain = result.gain(named["designed"], named[label], percent)
            lead = f"{gain.value:+.2f} ({gain.low:+.2f} to {gain.high:+.2f})"
            print(f"  {lead} over {value[label]:.2f}, {label}")


if __name__ == "__main__":
    main()
