"""The folder of a run from QGIS, which holds its outputs, its study and copies of its layers."""

import itertools
import json
import os
import shutil
from collections.abc import Iterable
from pathlib import Path

from geoloc.io import checksum
from geoloc.present.outputs import PLAN, UNPLANNED, listed_in
from geoloc.present.publish import obstacle_to

STUDY, INPUTS = "study.toml", "study_inputs"
_RECORD = "written.json"  # among the inputs: what the last run made, and the files that it saved


def place_for(
    folder: Path, in_use: Iterable[str], study: Path, result: str | None
) -> tuple[Path, str]:
    """The folder itself or, with the reason, a new one inside it.

    ``result`` is that of the study if it is to be saved there, and else None.
    """
    outputs = _outputs(folder)
    if any(_same_file(Path(path), file) for path in in_use for file in outputs):
        reason = "The last result in that folder is on the map, or is an input"
    elif obstacle_to([file for file in outputs if file.suffix == ".gpkg"]):
        reason = "The last result in that folder is open in another program"
    elif result is not None and not _holds_only_ours(folder, result):
        reason = "That folder has another study, or one that was edited"
    elif result is None and (folder / INPUTS).exists() and not _same_file(study, folder / STUDY):
        reason = "That folder has the results of another study"
    else:
        return folder, ""
    return unused_folder(folder, "run", 2), reason


def unused_folder(parent: Path, name: str, first: int) -> Path:
    paths = (parent / f"{name}-{number}" for number in itertools.count(first))
    return next(path for path in paths if not os.path.lexists(path))


def _same_file(one: Path, other: Path) -> bool:
    try:
        return one.samefile(other)
    except (OSError, ValueError):
        return False


def _outputs(folder: Path) -> list[Path]:
    """The files there that QGIS could have open, and a run would replace."""
    names = PLAN, *UNPLANNED, *listed_in(folder)
    return [*(folder / str(name) for name in names), *(folder / INPUTS).glob("*")]


def _saved(folder: Path) -> dict[str, str]:
    files = [folder / STUDY, *sorted((folder / INPUTS).rglob("*"))]
    return {
        file.relative_to(folder).as_posix(): checksum(file)
        for file in files
        if file.exists() and file.name != _RECORD and not file.name.endswith(".aux.xml")
    }


def _holds_only_ours(folder: Path, result: str) -> bool:
    """Whether any study there is as an earlier run of the same kind saved it."""
    if not any(os.path.lexists(folder / name) for name in (STUDY, INPUTS)):
        return result == "plan" or not (folder / PLAN).exists()
    try:
        record = json.loads((folder / INPUTS / _RECORD).read_bytes())
    except (OSError, ValueError):
        return False
    return bool(record == {"result": result, "files": _saved(folder)})


def save_study(draft: Path, folder: Path, result: str) -> Path:
    """Move the study and its inputs into a folder that `place_for` gave."""
    (draft / INPUTS).mkdir(exist_ok=True)
    record = {"result": result, "files": _saved(draft)}
    (draft / INPUTS / _RECORD).write_text(json.dumps(record, indent=1), encoding="ascii")
    folder.mkdir(parents=True, exist_ok=True)
    if (folder / INPUTS).exists():
        shutil.rmtree(folder / INPUTS)
    (folder / STUDY).unlink(missing_ok=True)
    for name in (INPUTS, STUDY):
        shutil.move(draft / name, folder / name)
    return folder / STUDY
