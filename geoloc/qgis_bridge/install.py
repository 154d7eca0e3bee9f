"""Put the plugin into QGIS profiles, or into a zip."""

import json
import os
import re
import shutil
import sys
import zipfile
from pathlib import Path

from geoloc import __version__
from geoloc.errors import InputError
from geoloc.io import replacing

PLUGIN = "geoloc_qgis"  # a folder named geoloc would hide the package from QGIS's console
_SOURCE = Path(__file__).parents[1] / "qgis_plugin"
_POINTER = "installed.json"
_MARK = b"name=geoloc\n"
# QGIS's own values of these never reach the child. Those of this Python take their place.
_SEARCH_PATHS = "PYTHONPATH PROJ_DATA PROJ_LIB GDAL_DATA LD_LIBRARY_PATH DYLD_LIBRARY_PATH"
_MAJORS = (3, 4)


def _files() -> dict[str, bytes]:
    files = {p.name: p.read_bytes() for p in sorted(_SOURCE.iterdir()) if p.is_file()}
    about = files["metadata.txt"].decode().replace("\r\n", "\n")
    return files | {"metadata.txt": f"{about}version={__version__}\n".encode()}


def write_zip(path: Path) -> Path:
    """It names no Python, so it suits any machine."""
    path = path.expanduser().absolute()
    path = path / f"{PLUGIN}.zip" if path.is_dir() else path
    if path.suffix.lower() != ".zip":
        raise InputError(f"{path.name} is no name for a zip. End it with .zip.")
    if path.exists() and not _is_our_zip(path):
        raise InputError(f"{path} exists, and is not the plugin. Choose another name.")
    with replacing(path) as draft, zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in _files().items():
            member = zipfile.ZipInfo(f"{PLUGIN}/{name}")
            member.external_attr = 0o644 << 16
            archive.writestr(member, content, zipfile.ZIP_DEFLATED)
    return path


def _is_our_zip(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return all(name.startswith(f"{PLUGIN}/") for name in archive.namelist())
    except zipfile.BadZipFile:
        return False


def install_plugin(profile: Path | None = None) -> list[Path]:
    """Install in this profile, or in the usual one of each QGIS. Returns the plugin's folders."""
    profiles = usual_profiles() if profile is None else [profile.expanduser().absolute()]
    return [_install(one) for one in profiles]


def usual_profiles() -> list[Path]:
    """The profile that each QGIS starts with; if none has run yet, those that they will make."""
    if custom := os.environ.get("QGIS_CUSTOM_CONFIG_PATH"):
        roots = [Path(custom)]
    else:
        roots = [_data_home() / "QGIS" / f"QGIS{major}" for major in _MAJORS]
    profiles = []
    for root in [root for root in roots if root.is_dir()] or roots:
        settings = root / "profiles" / "profiles.ini"
        text = settings.read_text("utf-8", "replace") if settings.is_file() else ""
        named = re.findall(r"(?m)^(?:default|last)Profile=(.+?)\s*$", text)
        folders = [root / "profiles" / name for name in named]
        profiles += [x for x in folders if x.is_dir()] or [root / "profiles" / "default"]
    return list(dict.fromkeys(profiles))


def _data_home() -> Path:
    if sys.platform == "win32":
        return Path(os.environ.get("APPDATA") or Path.home() / "AppData" / "Roaming")
    if sys.platform == "darwin":
        return Path.home() / "Library" / "Application Support"
    return Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local" / "share")


def _install(profile: Path) -> Path:
    if (profile / "profiles").is_dir() or (profile / "profiles.ini").exists():
        raise InputError(
            f"{profile} holds several profiles. Give one of them: in QGIS, Settings > User "
            "Profiles > Open Active Profile Folder shows which."
        )
    folder = profile / "python" / "plugins" / PLUGIN
    about = folder / "metadata.txt"
    if os.path.lexists(folder) and (
        folder.is_symlink() or not about.is_file() or _MARK not in about.read_bytes()
    ):
        raise InputError(f"{folder} is a link, or is not geoloc's plugin. Move it away first.")
    draft = folder.with_name(f".{PLUGIN}-draft")
    shutil.rmtree(draft, ignore_errors=True)
    draft.mkdir(parents=True)
    # The interpreter's path is not resolved: a link is what makes it a virtual environment's.
    pointer = {"python": sys.executable, "environment": _search_paths()}
    for name, content in (_files() | {_POINTER: json.dumps(pointer, indent=1).encode()}).items():
        (draft / name).write_bytes(content)
    if folder.exists():
        shutil.rmtree(folder)
    draft.rename(folder)
    maker = "qgis.org" if sys.platform == "darwin" else "QGIS"
    majors = [n for n in _MAJORS if f"QGIS{n}" in profile.parts[-3:]]
    found = sorted(profile.glob("*/QGIS[34].ini"))
    for settings in found or [profile / maker / f"QGIS{n}.ini" for n in majors or _MAJORS]:
        _switch_on(settings)
    return folder


def _search_paths() -> dict[str, str]:
    """As this process began with them, before the GIS libraries could set their own."""
    import psutil

    began = psutil.Process().environ()
    paths = {key: began[key].split(os.pathsep) for key in _SEARCH_PATHS.split() if began.get(key)}
    return {
        key: os.pathsep.join(str(Path(part).absolute()) for part in parts if part)
        for key, parts in paths.items()
    }


def _switch_on(settings: Path) -> None:
    """Change one line of QGIS's settings, and keep every other byte."""
    text = settings.read_bytes() if settings.exists() else b""
    end, line = b"\r\n" if b"\r\n" in text else b"\n", f"{PLUGIN}=true".encode()
    section = re.search(rb"(?ms)^\[PythonPlugins\]\r?$\n?(.*?)(?=^\[|\Z)", text)
    if section is None:
        text += end * bool(text) + b"[PythonPlugins]" + end + line + end
    else:
        others = re.sub(rb"(?m)^" + PLUGIN.encode() + rb"=.*\n?", b"", section[1])
        whole = b"[PythonPlugins]" + end + line + end + others
        text = text[: section.start()] + whole + text[section.end() :]
    with replacing(settings) as draft:
        draft.write_bytes(text)
        if settings.exists():  # it may hold passwords
            shutil.copymode(settings, draft)
