"""The tables of TR 38.901 v19.4 as the package tr3gpp prints them, and their formulas evaluated."""

import csv
import math
import re
from importlib import resources

_FUNCTIONS = {
    "log10": math.log10,
    "exp": math.exp,
    "arctan": lambda x: math.degrees(math.atan(x)),
    "max": max,
    "min": min,
    "abs": abs,
}
_SPELLINGS = {
    r",? see note \d|\\left|\\right|\\,": "",
    "\N{EN DASH}": "-",
    r"\\log_\{10\}": " log10",
    r"\\le": "<=",
    r"\\cdot": "*",
    r"d_\{2D(-in|-out)?\}": " d2D ",
    r"PL_1\(d_\{BP\}\)": " at_breakpoint ",
    r"C'\(h_\{UT\}\)": " C ",
    r"\b([abce])\(fc\)": r"\1",
    r"f_c": " fc ",
    r"([dhL])'?_\{([\w-]+)\}": r" \1\2 ",
    r"\\dfrac\{([^{}]*)\}\{([^{}]*)\}": r"((\1)/(\2))",
    r"\|(.*?)\|": r" abs(\1)",
    r"(\d)m\b": r"\1",
    r"[\[{]": "(",
    r"[\]}]": ")",
    r"\^": "**",
    r"\\": " ",
}


def rows(number):
    file = resources.files("tr3gpp") / "data/TR-38.901/v19.4.0/07-channel-models/tables"
    return list(csv.DictReader((file / f"table-{number}.csv").read_text("utf-8").splitlines()))


def row(number, **cells):
    (found,) = (one for one in rows(number) if cells.items() <= one.items())
    return found


def value(formula, **names):
    """A printed expression or condition, in plain text or LaTeX, with or without a left side."""
    if cases := re.search(r"\\begin\{cases\}(.*?)\\end\{cases\}", formula):
        branches = (case.split("&") for case in cases[1].split("\\\\"))
        return next(value(then, **names) for then, when in branches if value(when, **names))
    formula = formula.split(" = ")[-1]
    for printed, plain in _SPELLINGS.items():
        formula = re.sub(printed, plain, formula)
    code, after_value = [], False
    for token in re.findall(r"[A-Za-z]\w*|[\d.]+|\*\*|<=|\S", formula):
        if after_value and (token[0].isalnum() or token == "("):
            code.append("*")
        code.append(token)
        after_value = token == ")" or (token[0].isalnum() and token not in _FUNCTIONS)
    return eval(" ".join(code), {"pi": math.pi, **_FUNCTIONS, **names})


def formulas(cell):
    """The formulas of a cell that holds several."""
    return cell.split(r"; \quad ")


def fast_fading(environment, condition, carrier_ghz):
    """The numbers in a column of Table 7.5-6, by tr3gpp's names."""
    scenario = {"UMi": "UMi - Street Canyon", "InH": "Indoor-Office"}.get(environment, environment)
    fc = floored_ghz(environment, carrier_ghz)
    return {
        name: value(cell, fc=fc)
        for name, cell in row("7.5-6", scenario=scenario, condition=condition).items()
        if name not in ("scenario", "condition") and cell != "N/A" and "Table" not in cell
    }


def floored_ghz(environment, carrier_ghz):
    """The carrier that the fast-fading tables take, after the notes to Table 7.5-6."""
    return max(carrier_ghz, {"UMi": 2, "UMa": 6, "InH": 6, "RMa": 0}[environment])


def zenith_departure(environment, condition, carrier_ghz, distance_m, bs_m, ue_m):
    """The mean and deviation of lg ZSD, and the ZOD offset (Tables 7.5-7 to 7.5-10)."""
    number = {"UMa": 7, "UMi": 8, "RMa": 9, "InH": 10}[environment]
    fc = floored_ghz(environment, carrier_ghz)
    lg = math.log10(fc)
    terms = {"a": 0.208 * lg - 0.782, "b": 25, "c": -0.13 * lg + 2.03, "e": 7.66 * lg - 5.96}
    cells = row(f"7.5-{number}", condition=condition)
    return [
        value(cells[name], fc=fc, d2D=distance_m, hBS=bs_m, hUT=ue_m, **terms)
        for name in ("mu_lgZSD", "sigma_lgZSD", "mu_offset_ZOD")
    ]


CONDITIONS = [
    (environment, condition)
    for environment in ("UMi", "UMa", "RMa", "InH")
    for condition in ("LOS", "NLOS", "O2I")
    if (environment, condition) != ("InH", "O2I")
]
