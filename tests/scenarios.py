"""A scenario that runs in a few milliseconds a drop."""

from pathlib import Path

import linksim

SMALL = Path(__file__).with_name("small.toml")


def small(changes=None):
    """tests/small.toml, with dotted keys changed."""
    return linksim.load_scenario(SMALL, changes)
