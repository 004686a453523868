"""Running the Graphviz that comes with pygraphviz, on fonts that every machine has."""

import os
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from html import escape
from pathlib import Path

from ..errors import FileError

#: Graphviz, the environment and the standard error belong to the whole process.
_ONE_AT_A_TIME = threading.Lock()


@contextmanager
def _without_font_warnings() -> Iterator[None]:
    """The bundled fontconfig complains, straight to the terminal, of a newer system's files."""
    if sys.__stderr__ is None:  # A program without a console.
        yield
        return
    with tempfile.TemporaryFile() as caught:
        terminal = os.dup(2)
        os.dup2(caught.fileno(), 2)
        try:
            yield
        finally:
            os.dup2(terminal, 2)
            os.close(terminal)
            caught.seek(0)
            os.write(2, b"".join(line for line in caught if not line.startswith(b"Fontconfig")))


@contextmanager
def _own_fonts() -> Iterator[None]:
    """Point Graphviz to matplotlib's fonts, which hold Greek and arrows on every machine."""
    import matplotlib

    fonts = escape(str(Path(matplotlib.get_data_path(), "fonts", "ttf")))
    cache = escape(str(Path(matplotlib.get_cachedir(), "fontconfig")))
    before = os.environ.get("FONTCONFIG_FILE")
    with tempfile.TemporaryDirectory() as folder:
        settings = Path(folder, "fonts.conf")
        settings.write_text(
            f"<fontconfig><dir>{fonts}</dir><cachedir>{cache}</cachedir></fontconfig>", "utf-8"
        )
        os.environ["FONTCONFIG_FILE"] = before or str(settings)
        try:
            with _without_font_warnings():
                yield
        finally:
            if not before:
                del os.environ["FONTCONFIG_FILE"]


def rendered(dot: str, kind: str, dpi: int) -> bytes:
    """The image of a graph whose positions are pinned."""
    import pygraphviz

    try:
        with _ONE_AT_A_TIME, _own_fonts():
            graph = pygraphviz.AGraph(string=dot)
            if kind == "png":
                graph.graph_attr.update(dpi=dpi, size="100,100")
            return bytes(graph.draw(format=kind, prog="neato"))
    except OSError as error:
        raise FileError(
            f"Drawing needs a temporary folder with some room, but: {error}. Set TMPDIR."
        ) from None
