"""Print each run-time dependency at the lowest version that pyproject.toml allows."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))["project"]
for requirement in project["dependencies"]:
    if ";" not in requirement:  # the others only cap a version on one platform
        name, lowest = re.match(r"([\w-]+)>=([\d.]+)", requirement).groups()
        print(f"{name}=={lowest}")
