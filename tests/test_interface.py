"""A program written against a release keeps working."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import geoloc as gl
from tests import interface

LAYERS = [
    "io",
    "mcda",
    "suitability",
    "network",
    "model",
    "solvers",
    "tradeoffs",
    "present",
    "study",
    "qgis_bridge",
]


def test_nothing_recorded_is_broken():
    now = interface.current()
    recorded = interface.recorded().items()
    assert [
        name for name, old in recorded if name not in now or interface.breaks(old, now[name])
    ] == []


def test_everything_public_is_recorded():
    assert interface.current() == interface.recorded(), "Run python -m tests.interface"


@pytest.mark.parametrize(
    ("new", "broken"),
    [
        (["a", "b=1", "*", "c=2", "d=3"], False),
        (["a=0", "b=1", "c=2"], False),
        (["b=1", "a=0", "*", "c=2"], True),
        (["a", "*", "b=1", "c=2"], True),
        (["a", "b=2", "*", "c=2"], True),
        (["a", "b=1"], True),
        (["a", "b=1", "*", "c=2", "d"], True),
    ],
)
def test_what_counts_as_a_break(new, broken):
    assert interface.breaks(["a", "b=1", "*", "c=2"], new) is broken


def test_every_public_name_has_a_docstring():
    assert [name for name in gl.__all__ if not getattr(gl, name).__doc__] == []


def test_importing_loads_no_heavy_library():
    code = "import sys, geoloc.cli; print(*{'numpy', 'pandas', 'numba'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""


@pytest.mark.parametrize("layer", LAYERS)
def test_a_package_imports_only_from_those_before_it(layer):
    later = tuple(f"geoloc.{name}" for name in LAYERS[LAYERS.index(layer) + 1 :])
    found = [
        (path.name, node.module)
        for path in (Path(gl.__file__).parent / layer).rglob("*.py")
        for node in ast.parse(path.read_text(encoding="utf-8")).body
        if isinstance(node, ast.ImportFrom) and node.module.startswith(later)
    ]
    assert found == []


def test_the_plugin_imports_nothing_of_geoloc():
    allowed = {*sys.stdlib_module_names, "qgis", "processing"}
    for path in (Path(gl.__file__).parent / "qgis_plugin").glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"), feature_version=(3, 9))):
            if isinstance(node, ast.Import):
                assert {name.name.split(".")[0] for name in node.names} <= allowed
            elif isinstance(node, ast.ImportFrom):
                assert node.level == 1 or node.module.split(".")[0] in allowed


def _private_names(paths):
    """The underscored attributes and imports that these files use, and the names they define."""
    used, defined = set(), {"_replace", "_asdict", "_exit"}
    for node in (x for path in paths for x in ast.walk(ast.parse(path.read_text("utf-8")))):
        name = getattr(node, "attr", None) or getattr(node, "id", None) or getattr(node, "name", "")
        loaded = isinstance(getattr(node, "ctx", None), ast.Load) or isinstance(node, ast.alias)
        if name and name.startswith("_") and not name.startswith("__"):
            (used if loaded else defined).add(name)
    return used, defined


@pytest.mark.parametrize("layer", ["model", "solvers"])
def test_underscored_names_stay_inside_their_package(layer):
    root = Path(gl.__file__).parent
    inside = set((root / layer).rglob("*.py"))
    (used, defined), outside = map(_private_names, (inside, set(root.rglob("*.py")) - inside))
    assert used - defined - {path.stem for path in root.glob("_*.py")} == set()
    assert (outside[0] - outside[1]) & defined == set()
