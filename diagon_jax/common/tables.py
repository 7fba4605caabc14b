"""The published figures that ship in data/."""

import functools
import json
from pathlib import Path


@functools.cache
def load_table(name: str) -> dict:
    return json.loads((Path(__file__).parents[1] / "data" / f"{name}.json").read_text("utf-8"))
