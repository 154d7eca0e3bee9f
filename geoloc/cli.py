"""The ``geoloc`` command. Each command imports what it needs, so that ``--help`` is quick."""

import gc
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Annotated, NoReturn

import typer

from geoloc import __version__
from geoloc.errors import GeolocError, Infeasible, NoPlanFound

BAD_INPUT, NO_PLAN, INTERRUPTED = 2, 3, 130
_YOUNG_OBJECTS = 20_000  # between collections; more is quicker, but frees cycles later

app = typer.Typer(
    help="Where to put new facilities, and who each will serve.",
    epilog="Exit codes: 0 done, 2 bad input, 3 no plan.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

Study = Annotated[str, typer.Argument(metavar="STUDY", help="The study file, or its folder.")]
Out = Annotated[
    Path | None,
    typer.Option(
        "--out", "-o", metavar="DIR", help="The output folder; by default 'out' beside the study."
    ),
]
Cache = Annotated[bool, typer.Option(help="Reuse the surface and the costs of earlier runs.")]


def _version(asked: bool) -> None:
    if asked:
        print(f"geoloc {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Declares the options that come before a command."""


@app.command()
def run(
    study: Study,
    out: Out = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Work on this Dask scheduler's cluster.")
    ] = None,
    cache: Cache = True,
) -> None:
    """Run a study, and write its GeoPackage, summary and report."""
    with _plain_errors():
        from geoloc._cluster import connect
        from geoloc.study import terminal
        from geoloc.study.run import execute

        with connect(scheduler) if scheduler else nullcontext() as client:
            options = {"client": client, "cache": cache, "announce": terminal.announcer()}
            result = execute(study, out or _beside(study), **options)
        terminal.show_result(result)


@app.command()
def check(study: Study) -> None:
    """Read every input and list all the problems, without solving."""
    with _plain_errors():
        from geoloc.study import terminal
        from geoloc.study.check import examine

        found = examine(study, terminal.announcer())
        terminal.say(repr(found))
    if not found.ok:
        raise typer.Exit(BAD_INPUT)


@app.command()
def example(
    name: Annotated[str, typer.Argument(metavar="NAME", help="coquimbo or helsinki.")],
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to put the copy.")],
) -> None:
    """Copy a sample study and its data into a folder."""
    with _plain_errors():
        from geoloc.study import copy_example

        study = copy_example(name, folder)
    print(f'Copied. Now run:\n  geoloc run "{study}" --out "{study.parent / "out"}"')


@app.command()
def init(
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="The folder of your data.")],
    name: Annotated[str, typer.Option(metavar="FILE", help="The study's file.")] = "study.toml",
) -> None:
    """Write a first study from the files in a folder. It overwrites nothing."""
    with _plain_errors():
        from geoloc.study.starter import start_study
        from geoloc.study.terminal import say

        study, remarks = start_study(folder, name)
        say("\n".join(remarks))
        say(f'\nWrote {study}. Check its guesses, and run:\n  geoloc run "{study}"')


@app.command()
def schema(
    out: Annotated[
        Path | None, typer.Option("--out", "-o", metavar="FILE", help="Write it to this file.")
    ] = None,
) -> None:
    """Print the study file's JSON Schema, for editors."""
    with _plain_errors():
        from geoloc.study.json_schema import print_schema

        print_schema(out)


@app.command()
def decide(
    study: Study,
    out: Out = None,
    restart: Annotated[
        bool, typer.Option("--restart", help="Set the saved rounds aside and begin again.")
    ] = False,
    cache: Cache = True,
) -> None:
    """Choose among trade-offs, round by round. Rounds are saved."""
    with _plain_errors():
        from geoloc.study import terminal
        from geoloc.study.decide import decide_study

        result = decide_study(study, out or _beside(study), restart=restart, cache=cache)
        if result is not None:
            terminal.show_result(result)


qgis = typer.Typer(help="Set up the QGIS plugin.", no_args_is_help=True, rich_markup_mode=None)
app.add_typer(qgis, name="qgis")


@qgis.command()
def install(
    profile: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="A QGIS profile folder; by default the one in use."),
    ] = None,
) -> None:
    """Install the plugin, pointed at this Python, and switch it on."""
    with _plain_errors():
        from geoloc.qgis_bridge.install import install_plugin

        for folder in install_plugin(profile):
            print(f"Installed in {folder}")
    print("Start QGIS again, and look for geoloc in the Processing Toolbox.")


@qgis.command("zip")
def zip_plugin(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The zip to write.")] = Path(
        "geoloc_qgis.zip"
    ),
) -> None:
    """Build the plugin as a zip, for Plugins > Install from ZIP on any machine."""
    with _plain_errors():
        from geoloc.qgis_bridge.install import write_zip

        print(f"Wrote {write_zip(file)}")


@qgis.command(hidden=True)
def serve() -> None:
    """Do one run for the plugin, which speaks on standard input and output."""
    from geoloc.qgis_bridge.channel import Channel

    channel = Channel()
    with _plain_errors(channel.tell):
        from geoloc.qgis_bridge.serving import serve_run

        serve_run(channel)


def _beside(study: str) -> Path:
    path = Path(study).expanduser()
    return (path if path.is_dir() else path.parent) / "out"


@contextmanager
def _plain_errors(tell: Callable[[str, str], None] | None = None) -> Iterator[None]:
    """Print warnings as sentences, and turn a user's mistake into a message and an exit code."""
    with _loading():
        from geoloc.study.journal import listening
        from geoloc.study.terminal import say

    def on_stderr(kind: str, text: str) -> None:
        say(f"Warning: {text}" if kind == "warning" else text, sys.stderr)

    def leave(code: int, message: str) -> NoReturn:
        for kind, text in [*(("warning", text) for text in heard), ("error", message)]:
            (tell or on_stderr)(kind, text)
        raise typer.Exit(code)

    with listening(pass_on=False) as heard:
        try:
            yield
        except (Infeasible, NoPlanFound) as error:
            leave(NO_PLAN, f"No plan: {error}")
        except GeolocError as error:
            leave(BAD_INPUT, f"Error: {error}")
        except MemoryError as error:
            remedy = "Use a larger cell_size, fewer candidates, or nearest in [network]."
            leave(BAD_INPUT, _noted(f"Error: Memory ran out. {remedy}", error))
        except BrokenPipeError:
            raise
        except OSError as error:
            leave(BAD_INPUT, _noted(f"Error: {error}.", error))
        except KeyboardInterrupt as error:
            leave(INTERRUPTED, _noted("Stopped.", error))


@contextmanager
def _loading() -> Iterator[None]:
    """The libraries make a million objects that last as long as the process, and the garbage
    collector would spend a second of each run on them."""
    first = "geoloc.study" not in sys.modules
    gc.disable()
    try:
        yield
    finally:
        if first:
            gc.freeze()
        gc.enable()


def _noted(message: str, error: BaseException) -> str:
    return " ".join([message, *getattr(error, "__notes__", ())])


def main() -> None:
    """The entry point."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a Windows code page may lack a site's letters
            stream.reconfigure(errors="backslashreplace")
    gc.set_threshold(_YOUNG_OBJECTS)
    try:
        app(prog_name="geoloc")
    finally:
        gc.freeze()  # or Python searches everything once more as it exits
