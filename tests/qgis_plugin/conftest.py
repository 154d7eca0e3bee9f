"""Real QGIS with the plugin installed: the one on the path, and any in ``QGIS_CONDA_PREFIX``."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.study.town import Town, build

collect_ignore = ["in_qgis.py"]


class Qgis:
    def __init__(self, process, python, settings, home):
        self.process, self.python = process, python
        kept = {k: v for k, v in os.environ.items() if not k.startswith(("GDAL", "PROJ", "PYTHON"))}
        (runtime := home / "runtime").mkdir(mode=0o700)
        own = {"QT_QPA_PLATFORM": "offscreen", "XDG_RUNTIME_DIR": str(runtime)}
        self.settings = kept | own | {"QGIS_CUSTOM_CONFIG_PATH": str(home)} | settings
        self.profile = home / "profiles" / "default"
        self.plugin = self.profile / "python" / "plugins" / "geoloc_qgis"
        install = [sys.executable, "-m", "geoloc", "qgis", "install", "--profile", self.profile]
        subprocess.run(install, check=True, capture_output=True)

    def attempt(self, algorithm, folder=None, **values):
        """``qgis_process run``; lists are given as one parameter, repeated."""
        pairs = [
            f"{name}={item}"
            for name, value in values.items()
            for item in (value if isinstance(value, list) else [value])
        ]
        command = [self.process, "--json", "run", f"geoloc:{algorithm}", "--", *pairs]
        return subprocess.run(
            command, env=self.settings, cwd=folder, capture_output=True, text=True
        )

    def run(self, algorithm, folder=None, **values):
        """The outputs of a run that must succeed, and its log under ``log``."""
        done = self.attempt(algorithm, folder, **values)
        assert done.returncode == 0, done.stdout + done.stderr
        reply = json.loads(done.stdout[done.stdout.index("{") :])
        return reply["results"] | {"log": reply.get("log", {})}


def _installed(name):
    if name == "conda":
        if not (prefix := os.environ.get("QGIS_CONDA_PREFIX")):
            pytest.skip("QGIS_CONDA_PREFIX is not set")
        python = f"{prefix}/share/qgis/python"
        settings = {"QGIS_PREFIX_PATH": prefix, "PYTHONPATH": f"{python}:{python}/plugins"}
        settings |= {"PROJ_DATA": f"{prefix}/share/proj", "GDAL_DATA": f"{prefix}/share/gdal"}
        settings |= {"PATH": f"{prefix}/bin:{os.defpath}", "PYTHONHOME": prefix}
        return f"{prefix}/bin/qgis_process", f"{prefix}/bin/python", settings
    # Debian 12's qgis_process is a script that adds an option which the program refuses.
    if not (process := shutil.which("qgis_process.bin") or shutil.which("qgis_process")):
        pytest.skip("QGIS is not installed")
    return process, os.environ.get("QGIS_PYTHON", "/usr/bin/python3"), {"PATH": os.defpath}


@pytest.fixture(scope="module", params=["system", "conda"])
def qgis(request, tmp_path_factory):
    return Qgis(*_installed(request.param), tmp_path_factory.mktemp("qgis"))


@pytest.fixture(scope="module")
def desktop(qgis):
    """Call a function of in_qgis.py, in one QGIS that keeps running."""
    command = [qgis.python, "-B", Path(__file__).with_name("in_qgis.py"), qgis.plugin]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, env=qgis.settings, **pipes) as process:

        def call(action, *arguments, **options):
            request = json.dumps([action, arguments, options], default=str)
            print(request, file=process.stdin, flush=True)
            fault, reply = json.loads(process.stdout.readline())
            assert not fault, fault
            return reply

        yield call


@pytest.fixture
def town(tmp_path):
    (folder := tmp_path / "a town, é & co").mkdir()
    build(folder)
    return Town(folder)
