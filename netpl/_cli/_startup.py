"""Starting Numba quickly in a process that the command line has to itself."""

import atexit
import contextlib
import gc
import importlib
import sys
from collections.abc import Iterator

import click

_OBJECTS_PER_COLLECTION = 200_000
_BLAS = "scipy.linalg.cython_blas"


@contextlib.contextmanager
def quick_start() -> Iterator[None]:
    """Trim what a short run spends on imports, and tell the user if it has to compile."""
    # Most objects belong to the modules imported, and searching them for garbage is in vain.
    thresholds = gc.get_threshold()
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    atexit.register(gc.freeze)
    try:
        _skip_search_for_blas()
        with _compile_notice():
            yield
    finally:
        gc.set_threshold(*thresholds)


def clear_line() -> None:
    """At a terminal, wipe the line that the progress bar is on."""
    if sys.stderr.isatty():
        click.echo("\r\033[K", err=True, nl=False)


def _skip_search_for_blas() -> None:
    """Numba imports all of scipy.linalg just to choose how to convolve, which no kernel does."""
    import numba  # noqa: F401

    if _BLAS not in sys.modules:
        sys.modules[_BLAS] = None  # type: ignore[assignment]
        try:
            with contextlib.suppress(ImportError):
                importlib.import_module("numba.np.arraymath")
        finally:
            del sys.modules[_BLAS]


@contextlib.contextmanager
def _compile_notice() -> Iterator[None]:
    """Say so, once, if Numba starts to compile. Loading a cached kernel raises no such event."""
    from numba.core import event

    class Notice(event.Listener):
        is_due = True

        def on_start(self, _: object) -> None:
            if self.is_due:
                self.is_due = False
                clear_line()
                click.echo("netpl: compiling, which only a first run needs", err=True)

        def on_end(self, _: object) -> None:
            pass

    with event.install_listener("numba:compile", Notice()):
        yield
