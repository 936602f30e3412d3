"""Prints the lowest version of each requirement that pyproject.toml allows, for pip to install."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))[
    "project"
]
extras = project["optional-dependencies"]
for requirement in (*project["dependencies"], *extras["files"], *extras["dask"]):
    bounded = re.fullmatch(r"([\w.-]+(?:\[\w+\])?)>=([\d.]+)(?:,<[\d.]+)?", requirement)
    if bounded is None:
        raise SystemExit(f"Give {requirement} a lower bound in pyproject.toml, as name>=1.2.")
    print(f"{bounded[1]}=={bounded[2]}")
