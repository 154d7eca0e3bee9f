"""One run for the plugin: of a study file, or of the study that a dialog describes."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from geoloc import _progress
from geoloc.errors import GeolocError
from geoloc.present.gis.project import stored_layers
from geoloc.present.gis.symbols import literal
from geoloc.present.scene import Scene
from geoloc.qgis_bridge import folders
from geoloc.qgis_bridge.channel import Channel
from geoloc.qgis_bridge.completing import complete
from geoloc.study import schema, terminal
from geoloc.study.file import read_study
from geoloc.study.inputs import files_in
from geoloc.study.journal import listening
from geoloc.study.run import StudyResult, execute
from geoloc.study.writing import study_text

_HEADING = """\
Saved by geoloc's QGIS plugin, with copies of the layers as they were. To repeat the run:
  geoloc run study.toml"""
_STEP = 0.25  # of what is left of the progress bar, which each step takes


def serve_run(channel: Channel) -> None:
    """The request has ``study`` (a path, or tables), the folder ``out``, the ``draft`` folder that
    holds the copied layers, and the files that QGIS has ``in_use`` and has ``edited``."""
    request = channel.request()
    asked, study = Path(request["out"]).expanduser().absolute(), request["study"]
    kind, in_use, announce = None, request["in_use"], _Progress(channel).announce
    if isinstance(study, dict):
        kind, draft = study.get("result", "plan"), Path(request["draft"])
        complete(study, draft)
        text = study_text({"format": schema.FORMAT} | study, _HEADING)
        (study := draft / folders.STUDY).write_text(text, encoding="utf-8")
    with listening(pass_on=False):
        file = read_study(study)
    inputs = [file.path.parent / str(source.path) for _, source in files_in(file.study)]
    for path in map(Path, request["edited"] if kind is None else ()):
        if path.resolve() in [one.resolve() for one in inputs]:
            fault = "has unsaved edits in QGIS, and the study reads it as it was last saved."
            channel.tell("warning", f"{path.name} {fault}")
    # A study file guards its own inputs, and may edit its candidates in place.
    in_use += map(str, inputs if kind else ())
    out, reason = folders.place_for(asked, in_use, file.path, kind)
    if reason:
        channel.tell("warning", f"{reason}, so this run goes to {out}")
    try:
        result = execute(file.path, out, announce=announce)
    except GeolocError:
        if kind is not None:
            with suppress(OSError):
                saved = folders.save_study(draft, folders.unused_folder(asked, "failed", 1), kind)
                channel.tell("info", f"The study of this attempt is saved as {saved}")
        raise
    channel.unbroken.acquire()  # the outputs are in place, so their study must follow
    saved = file.path if kind is None else folders.save_study(draft, out, kind)
    _report(channel, result, saved, out, file.study.name or saved.stem)


class _Progress:
    """One rising bar. The steps ahead are unknown, so each takes a share of what is left."""

    def __init__(self, channel: Channel) -> None:
        self._channel, self._start, self._end, self._shown = channel, 0.0, 0.0, 0.0
        _progress.observers.append(self._advance)

    def announce(self, doing: str) -> None:
        self._start, self._end = self._end, self._end + _STEP * (1 - self._end)
        self._channel.tell("step", doing)
        self._advance(0)

    def _advance(self, share: float) -> None:
        self._shown = max(self._shown, self._start + min(share, 1) * (self._end - self._start))
        self._channel.tell("progress", self._shown)


def _report(channel: Channel, result: StudyResult, study: Path, out: Path, name: str) -> None:
    plan, figures = result.plan, dict[str, Any]()
    if plan is not None:
        figures = {"value": float(plan.value), "gap": plan.gap, "status": plan.status}
    figures["consistency_ratio"] = getattr(result.weights, "consistency_ratio", None)
    for text in result.warnings:
        channel.tell("warning", text)
    for text in result.text if plan is None else terminal.sentences(Scene(plan)):
        channel.tell("info", text)
    packages = [path for key, path in result.files.items() if key.endswith(".gpkg")]
    [package] = [path for path in packages if not path.name.startswith("tradeoffs")]
    done: dict[str, Any] = {"study": str(study), "out": str(out), "package": str(package)}
    done |= {"name": literal(name), "files": {key: str(x) for key, x in result.files.items()}}
    channel.tell("done", done | {"layers": stored_layers(package), "figures": figures})
