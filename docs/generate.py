"""Write what the repository holds of linksim's own output.

generate.py reference    docs/scenario.md from the schema, and docs/api.md from the docstrings
generate.py examples     reports/examples/; the paper's two sweeps take some CPU minutes each
"""

import argparse
import itertools
import json
import tempfile
from pathlib import Path
from typing import Any

from api_page import api_page
from matplotlib.figure import Figure

import linksim
from linksim import plot
from linksim.experiment.sweep import MAX_POINTS
from linksim.io.places import MAX_SECTORS, MAX_UES
from linksim.report.figures.style import image_bytes, look
from linksim.report.page.render import markdown_files
from linksim.report.run_report import run_page
from linksim.report.sweep_report import SweepView
from linksim.scenario import limits
from linksim.scenario.antennas.side import MAX_ELEMENTS
from linksim.scenario.document import MAX_CHARACTERS
from linksim.scenario.keys import allowed, schema_of
from linksim.scenario.settings import all_keys
from linksim.scenario.subjects import antenna, ue
from linksim.scenario.subjects.compare import MAX_PAIRS

ROOT = Path(__file__).parents[1]
PAPER_SWEEP = {
    "bs.rows,bs.columns": [8, 16, 32],
    "ue.columns": [4, 8, 32],
    "bs.hardware.power_limit": ["total", "per_element"],
    "bs.power_dbm": [10, 30],
}
AIMED = {"drops": 8, "compare.pairs": ["dft/dft", "slepian/slepian"]}
HALF_SPACE = AIMED | {
    "name": "The paper's codebooks, with the BS grid over the half space",
    "bs.codebooks.*.stages": [[8, 8]],
    "bs.codebooks.*.azimuth_deg": [-90, 90],
    "bs.codebooks.*.elevation_deg": [-90, 90],
}
# By folder: the scenario, its changes, and what is swept.
EXAMPLES = {
    "quickstart": ("quickstart", {}, None),
    "paper-aimed": ("paper", AIMED, PAPER_SWEEP),
    "paper-half-space": ("paper", HALF_SPACE, PAPER_SWEEP),
}

INTRODUCTION = """\
# Scenario reference

<!-- Written by `python docs/generate.py reference`, from linksim/scenario/. -->

A scenario is a TOML file. Only the arrays' sizes and the codebooks must be given. Units are in the
keys' names, and relative paths start at the scenario's folder. This is a whole scenario:

```toml
[bs]
rows = 8
columns = 8
codebooks.dft = { kind = "dft", stages = [[4, 8]] }
codebooks.slepian = { kind = "slepian", stages = [[4, 8]] }

[ue]
rows = 1
columns = 4
codebooks.dft = { kind = "dft", stages = [[1, 4]] }
```

`linksim check FILE` warns of keys that others leave without effect, and shows the masts, columns
and cost. With `--settings` it prints the file with every default. Some keys stand in place of
others, as `ue_file` does for `ues_per_sector`, and `[scene]` for `channel.path_set`. A file may
have only one of them, and setting one with `--set` or `with_settings` puts the other aside.
For completion in an editor that uses Taplo, save the output of `linksim schema` as
`linksim.json` and begin the file with `#:schema ./linksim.json`.
"""

LIMITS = f"""\
## Limits

Past a limit here or a range above, a scenario is refused before any drop runs. Files have
[limits of their own](files.md#limits).

| What | Limit |
|---|---|
| The scenario file | {MAX_CHARACTERS:,} characters |
| Elements of one array | {MAX_ELEMENTS:,} |
| Beams of one codebook | 65,536 in a stage, and 2²⁶ weights |
| Radio types, and UE types | 32 of each |
| Modules of a device | 8 |
| Sectors | {MAX_SECTORS:,} |
| UEs | {MAX_UES:,} |
| Pairs and variants | {MAX_PAIRS} |
| Samples of one pair | {limits.MAX_SAMPLES_PER_PAIR:,} |
| Expected memory of one worker | {limits.MAX_WORKER_BYTES >> 30} GiB |
| Points of a sweep | {MAX_POINTS:,} |
"""


# Tables that stand inside a key's value: their titles, their keys, and those listed elsewhere.
INNER_TABLES = {
    "types": [
        (
            "`[ue.types.NAME]`, beside any key of `[ue]`",
            ue.UeTypeKeys,
            ue.UeKeys.model_fields,
        )
    ],
    "modules": [
        (
            "`[[ue.modules]]`, beside the antenna's keys",
            ue.ModuleKeys,
            antenna.SideKeys.model_fields,
        )
    ],
    "grips.NAME.regions": [("Each of a grip's `regions`", ue.LossKeys, ())],
}


def _row(key: str, schema: dict[str, Any]) -> str:
    default = schema.get("default", ...)
    given = "required" if default is ... else "" if default in (None, {}) else json.dumps(default)
    return f"| `{key}` | {given} | {allowed(schema)} | {schema['description']} |"


def reference() -> str:
    keys = dict(all_keys())
    tables: dict[str, list[str]] = {}
    for name, schema in keys.items():
        table, _, key = name.rpartition(".")
        side, _, rest = name.partition(".")
        if side in ("bs", "ue") and keys.get(f"bs.{rest}") == keys.get(f"ue.{rest}"):
            if side == "ue":
                continue
            table = f"{table}]` and `[ue{table[2:]}"
        tables.setdefault(f"`[{table}]`" if table else "Top level", []).append(_row(key, schema))
        for title, model, inherited in INNER_TABLES.get(name.rpartition("ue.")[2], ()):
            properties = schema_of(model)["properties"].items()
            tables[title] = [_row(*item) for item in properties if item[0] not in inherited]
    head = ["", "| Key | Default | Allowed | Meaning |", "|---|---|---|---|"]
    parts = ([f"## {title}", *head, *rows, ""] for title, rows in tables.items())
    return "\n".join([INTRODUCTION, *itertools.chain(*parts), LIMITS])


def run_files(result: linksim.Result) -> dict[str, bytes]:
    """A short copy of the page, and the README's figure."""
    with look():
        figure = Figure(figsize=(9, 3), layout="constrained")
        left, right = figure.subplots(1, 2, width_ratios=(3, 2))
        plot.cdf(result, ax=left).get_legend().set_loc("upper left")
        plot.gains(result, 5, ax=right)
        page = markdown_files(run_page(result, brief=True))
        return page | {"overview.png": image_bytes(figure, "png")}


def sweep_files(result: linksim.SweepResult) -> dict[str, bytes]:
    """The medians, and the map of Slepian beams at both ends."""
    with look():
        files = markdown_files(SweepView(result).page(brief=True))
    [picture] = (content for name, content in files.items() if name.startswith("gain"))
    table = result.summary.query("outage_percent == 50").loc[:, :"gain_percent"].round(3)
    medians = table.to_csv(index=False, lineterminator="\n").encode()
    return {"medians.csv": medians, "gain.png": picture}


def example(name: str, runs: Path) -> dict[str, bytes]:
    source, changes, over = EXAMPLES[name]
    scenario = linksim.load_scenario(source, changes)
    options = {"resume": True, "progress": True}
    if over is None:
        return run_files(linksim.simulate(scenario, runs / name, **options))
    return sweep_files(linksim.sweep(scenario, over, runs / name, **options))


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("what", choices=["reference", "examples"])
    parser.add_argument("--only", nargs="+", choices=EXAMPLES, default=list(EXAMPLES))
    parser.add_argument("--runs", type=Path, metavar="DIR", help="keep the runs, and resume them")
    arguments = parser.parse_args()
    if arguments.what == "reference":
        (ROOT / "docs/scenario.md").write_text(reference(), encoding="utf-8")
        (ROOT / "docs/api.md").write_text(api_page(), encoding="utf-8")
        return
    with tempfile.TemporaryDirectory() as scratch:
        for name in arguments.only:
            folder = ROOT / "reports/examples" / name
            folder.mkdir(parents=True, exist_ok=True)
            for file, data in example(name, arguments.runs or Path(scratch)).items():
                (folder / file).write_bytes(data)


if __name__ == "__main__":
    main()
