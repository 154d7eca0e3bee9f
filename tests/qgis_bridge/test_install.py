"""``geoloc qgis install`` and ``geoloc qgis zip``. These need no QGIS."""

import configparser
import json
import sys
import zipfile

import pytest

import geoloc as gl
from geoloc.qgis_bridge import install
from tests.test_cli import geoloc


def settings_in(path):
    parser = configparser.ConfigParser(interpolation=None)
    parser.optionxform = str
    parser.read(path, encoding="latin-1")
    return parser


@pytest.mark.parametrize(
    "before",
    [
        b"",
        b"[A]\nname=Jos\xe9 100%",
        b"[A]\r\nk=1\r\n\r\n[PythonPlugins]\r\ngeoloc_qgis=false\r\nother=true\r\n\r\n[Z]\r\nk=2\r\n",
        b"[PythonPlugins]\nwatchDog\\geoloc_qgis=1\n\n[Z]\ngeoloc_qgis=kept\n",
    ],
)
def test_only_the_plugins_own_setting_changes(tmp_path, before):
    (file := tmp_path / "QGIS" / "QGIS3.ini").parent.mkdir()
    file.write_bytes(before)
    file.chmod(0o600)
    for _ in range(2):
        assert geoloc("qgis", "install", "--profile", tmp_path).exit_code == 0
    assert settings_in(file)["PythonPlugins"]["geoloc_qgis"] == "true"
    changed = set(before.splitlines()) ^ set(file.read_bytes().splitlines())
    assert changed <= {b"", b"[PythonPlugins]", b"geoloc_qgis=true", b"geoloc_qgis=false"}
    assert sys.platform == "win32" or file.stat().st_mode & 0o777 == 0o600
    plugins = tmp_path / "python" / "plugins"
    assert [path.name for path in plugins.iterdir()] == ["geoloc_qgis"]
    assert (
        json.loads((plugins / "geoloc_qgis/installed.json").read_text())["python"] == sys.executable
    )


@pytest.mark.parametrize(
    ("platform", "below", "maker"),
    [
        ("linux", ".local/share", "QGIS"),
        ("win32", "AppData/Roaming", "QGIS"),
        ("darwin", "Library/Application Support", "qgis.org"),
    ],
)
def test_the_usual_profile_of_each_platform(tmp_path, monkeypatch, platform, below, maker):
    for name in ("QGIS_CUSTOM_CONFIG_PATH", "XDG_DATA_HOME", "APPDATA"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(install.Path, "home", lambda: tmp_path)
    monkeypatch.setattr(install, "sys", type("sys", (), {"platform": platform, "executable": "py"}))
    profiles = tmp_path / below / "QGIS" / "QGIS4" / "profiles"
    assert [path.parts[-3] for path in install.usual_profiles()] == ["QGIS3", "QGIS4"]
    (profiles / "my work").mkdir(parents=True)
    (profiles / "profiles.ini").write_text("[core]\ndefaultProfile=my work\nlastProfile=gone\n")
    assert install.install_plugin() == [profiles / "my work/python/plugins/geoloc_qgis"]
    assert [*profiles.glob("*/*/*.ini")] == [profiles / "my work" / maker / "QGIS4.ini"]


def test_nothing_of_the_users_is_replaced(tmp_path):
    (mine := tmp_path / "python/plugins/geoloc_qgis/notes.zip").parent.mkdir(parents=True)
    mine.write_text("mine")
    (tmp_path / "root" / "profiles").mkdir(parents=True)
    for arguments, words in (
        (["install", "--profile", tmp_path], "is not geoloc's plugin"),
        (["install", "--profile", tmp_path / "root"], "holds several profiles"),
        (["zip", mine], "is not the plugin"),
    ):
        result = geoloc("qgis", *arguments)
        assert result.exit_code == 2 and words in result.stderr
    assert mine.read_text() == "mine"


def test_the_zip_suits_any_machine(tmp_path):
    for _ in range(2):
        assert geoloc("qgis", "zip", tmp_path).exit_code == 0
    with zipfile.ZipFile(tmp_path / "geoloc_qgis.zip") as archive:
        archive.extractall(tmp_path)
    plugin = tmp_path / "geoloc_qgis"
    assert (plugin / "__init__.py").is_file() and not (plugin / "installed.json").exists()
    about = settings_in(plugin / "metadata.txt")["general"]
    needed = "name qgisMinimumVersion description about author email repository"
    assert all(about[key] for key in needed.split()) and about["version"] == gl.__version__
    assert (about["hasProcessingProvider"], about["qgisMaximumVersion"]) == ("yes", "4.99")
