"""The ``mstpp`` command. Each module here is one thin command over the public API, and imports it late."""

import atexit
import gc
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import Annotated, NoReturn

import typer

from mstpp import __version__
from mstpp.cli import terminal
from mstpp.errors import InputError

__all__ = ["main"]

_COMMANDS = (
    "fit",
    "simulate",
    "ties",
    "motifs",
    "patterns",
    "near-repeat",
    "decluster",
    "forecast",
    "cox",
    "unreported",
)
_BAD_INPUT, _INTERRUPTED = 2, 130
_OBJECTS_BETWEEN_COLLECTIONS = 50_000


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Run a command and exit: with 0 on success, 2 for bad input and 130 after Ctrl-C."""
    terminal.begin(sys.argv[1:] if arguments is None else arguments)
    if arguments is None:
        _cache_compilations()
        _collect_less()
    try:
        with warnings.catch_warnings():
            warnings.showwarning = terminal.show_warning
            _app()(args=arguments, prog_name="mstpp")
    except InputError as error:
        terminal.fail(str(error))
    except OSError as error:
        terminal.fail(f"{error.strerror or error}{f': {error.filename}' if error.filename else ''}.")
    except MemoryError:
        terminal.fail("Memory ran out. Select fewer events, or lower --memory, --max-lag or --max-distance.")
    except KeyboardInterrupt:
        sys.exit(_INTERRUPTED)
    sys.exit(_BAD_INPUT)


def _app() -> typer.Typer:
    app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
    app.callback()(_root)
    for name in _COMMANDS:
        app.command(name)(import_module(f"mstpp.cli.{name.replace('-', '_')}").command)
    return app


def _show_version(asked: bool) -> None:
    if asked:
        terminal.say(f"mstpp {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """Find the network hidden in events, with multivariate spatiotemporal Hawkes processes."""


def _collect_less() -> None:
    """Spare the garbage collector most of its passes over the libraries' objects, which live until the process ends."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)


def _cache_compilations() -> None:
    """Have JAX keep compiled code between runs. It reads these variables when it is first imported."""
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        try:
            home = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or Path.home() / ".cache"
            folder = Path(home, "mstpp", "jax")
            # JAX runs what it finds there, so nobody else may write to it.
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        except (OSError, RuntimeError):
            return
        if not os.access(folder, os.W_OK):
            return
        os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    warnings.filterwarnings("ignore", message="Error (reading|writing) persistent compilation cache")
