"""Run the benchmarks, each in a process of its own, and write the table in docs/benchmarks.md.

python -m benchmarks                  everything
python -m benchmarks median cover     some modules, or module.case; other rows keep their results
"""

import json
import os
import platform
import subprocess
import sys
import warnings
from dataclasses import asdict
from importlib import import_module, metadata
from pathlib import Path

import psutil

from benchmarks.harness import DATA, Row

ROOT = Path(__file__).resolve().parents[1]
RESULTS, PAGE = ROOT / "benchmarks" / "results", ROOT / "docs" / "benchmarks.md"
START, END = "<!-- table: written by python -m benchmarks -->", "<!-- end of table -->"
SECTIONS = {
    "A whole study": ["study", "compiling", "report"],
    "p-median and fixed charge": ["median", "porto_alegre"],
    "p-center, covering and capacities": ["cover", "capacitated"],
    "Other models": ["questions", "models", "market_share", "dispersion"],
    "Trade-offs and searches": ["tradeoffs", "city_tradeoffs", "searches"],
    "Scenarios and phases": ["uncertainty"],
    "Networks, terrain and surfaces": ["network", "terrain", "surface"],
}
PACKAGES = [
    "geoloc",
    "numpy",
    "scipy",
    "numba",
    "highspy",
    "networkx",
    "spopt",
    "pulp",
    "scikit-image",
]


def cases(modules: list[str]) -> list[str]:
    return [f"{m}.{c.__name__}" for m in modules for c in import_module(f"benchmarks.{m}").CASES]


def measure(name: str) -> None:
    """Run one case in this process, and store its rows."""
    from geoloc import GeolocWarning

    warnings.simplefilter("ignore", GeolocWarning)
    module, case = name.split(".")
    rows = []
    for row in getattr(import_module(f"benchmarks.{module}"), case)():
        print(line(row), flush=True)
        rows.append(asdict(row) | {"met": None if row.met is None else bool(row.met)})
    RESULTS.mkdir(exist_ok=True)
    (RESULTS / f"{name}.json").write_text(json.dumps(rows))


def line(row: Row) -> str:
    verdict = {True: "met", False: "**missed**", None: ""}[row.met]
    return f"| {row.work} | {row.target} | {row.measured} | {verdict} |"


def machine() -> str:
    name = platform.processor() or platform.machine()
    if (info := Path("/proc/cpuinfo")).exists():
        names = [x for x in info.read_text().splitlines() if x.startswith("model name")]
        name = names[0].split(":")[1].strip() if names else name
    memory = psutil.virtual_memory().total / 2**30
    versions = ", ".join(f"{package} {metadata.version(package)}" for package in PACKAGES)
    return (
        f"Hardware: {name}, {os.cpu_count()} cores, {memory:.0f} GB, {platform.system()}.\n"
        f"Versions: Python {platform.python_version()}, {versions}."
    )


def write_page() -> None:
    lines = [START, machine(), "", "| Work | Target | Measured | |", "|---|---|---|---|"]
    for title, modules in SECTIONS.items():
        lines.append(f"| **{title}** | | | |")
        for name in cases(modules):
            if not (stored := RESULTS / f"{name}.json").exists():
                print(f"{PAGE.name} is unchanged, as {name} has no result yet.")
                return
            lines += [line(Row(**row)) for row in json.loads(stored.read_text())]
    page = PAGE.read_text(encoding="utf-8")
    page = page[: page.index(START)] + "\n".join([*lines, ""]) + "\n" + page[page.index(END) :]
    PAGE.write_text(page, encoding="utf-8")


def main(asked: list[str]) -> int:
    if not DATA.is_dir():
        sys.exit("The benchmarks read ../shared/data, which is absent.")
    every = cases([module for modules in SECTIONS.values() for module in modules])
    if unknown := set(asked) - {*every, *(name.split(".")[0] for name in every)}:
        sys.exit(f"Unknown: {', '.join(unknown)}. The cases are {', '.join(every)}.")
    subprocess.run([sys.executable, "-m", "benchmarks.compiling"], cwd=ROOT, check=True)
    failed = []
    for name in every:
        if not asked or {name, name.split(".")[0]} & set(asked):
            (RESULTS / f"{name}.json").unlink(missing_ok=True)
            code = f"from benchmarks.__main__ import measure; measure({name!r})"
            if subprocess.run([sys.executable, "-c", code], cwd=ROOT, check=False).returncode:
                failed.append(name)
    write_page()
    if failed:
        print(f"These cases failed: {', '.join(failed)}")
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
