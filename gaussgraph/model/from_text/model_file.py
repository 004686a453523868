"""Loading a model file: its size and encoding are checked here, and `file_reader.py` reads it."""

from __future__ import annotations

import re
from collections.abc import Mapping
from pathlib import Path

from ... import limits
from ...errors import LimitError, ParseError
from ...files import PathLike
from ...text.decoding import read_text
from ...text.toml_source import Source
from ..model import Model
from .file_reader import ModelReader
from .latex_models import LatexFileReader


def _model(source: Source, folder: Path, sizes: Mapping[str, str]) -> Model:
    reader = ModelReader(source, folder, sizes)
    return (LatexFileReader(source, folder, sizes) if "latex" in reader.file else reader).model()


def load(path: PathLike) -> Model:
    """Read a model from a file.

    A model file is TOML. It is parsed by a grammar, and nothing in it is ever run as code. See
    `loads` for its keys.

    Parameters
    ----------
    path : str or path
        The file, in UTF-8, UTF-16 or UTF-32. A table that one of its leads names is looked for in
        the same folder.

    Returns
    -------
    Model

    Raises
    ------
    FileError
        If the file cannot be read.
    ParseError, ModelError
        If its content is not valid. The message names the line, where there is one to blame.

    Examples
    --------
    >>> import gaussgraph as gg
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "level.toml")
    ...     _ = path.write_text('fermions = ["d"]\\nhamiltonian = "epsilon dag(d) d"')
    ...     gg.load(path)
    Model(modes: d; leads: none; parameters: epsilon)
    """
    return load_sized(path, {})


def load_sized(path: PathLike, sizes: Mapping[str, str]) -> Model:
    """With these texts in place of the file's values, for the names that shape the model."""
    text, guessed = read_text(path, limits.FILE_BYTES)
    source = Source(str(path), text)
    if guessed and (letter := re.search(r"[À-ÖØ-öø-ÿ\ufffd]", source.outside_comments())):
        raise ParseError(
            f"{source.at(letter.start())}: the file is not Unicode, and this letter differs "
            "between Windows code pages. Save the file as UTF-8."
        )
    return _model(source, Path(path).parent, sizes)


def loads(text: str) -> Model:
    """Read a model from the text of a model file.

    The text is TOML with these keys::

        fermions, majoranas   the names of the modes, such as ["d", "c[1..10]"]
        majorana_square       γ²: 1/2 (the default) or 1
        spins, bosons         each name with its size or cutoff, such as {S = "1/2"}
        hamiltonian           H
        latex                 H in LaTeX instead, as `from_latex` reads it
        complex               the parameters that are not real
        [leads.NAME]          a lead's kind, its modes and its settings
        [bloch]               h, k, basis, cells and spacing of a crystal, which is added to H
        [matrices]            spinors and matrices that H uses
        [parameters]          default values

    In H a space multiplies, `d†` or `dag(d)` is a creation operator, `I` is the imaginary unit,
    and `sum(j = 1..10, ...)` is a sum. `+ h.c.` adds the conjugate of the terms since the opening
    bracket. Any other name is a real parameter.

    Parameters
    ----------
    text : str
        The content of a model file. It is parsed by a grammar, and never run as code.

    Returns
    -------
    Model

    Raises
    ------
    ParseError, ModelError
        If the text is not valid. The message names the line, where there is one to blame.

    Warns
    -----
    InputWarning
        If terms cancel, if h.c. doubles a Hermitian term, or if a name such as `i` in `exp(i phi)`
        is read as a parameter.

    Examples
    --------
    >>> import gaussgraph as gg
    >>> gg.loads('''
    ... fermions = ["d", "c"]
    ... hamiltonian = "epsilon d† d + (sqrt(Gamma) c† d + h.c.)"
    ... [leads.metal]
    ... kind = "wide_band"
    ... modes = ["c"]
    ... [parameters]
    ... Gamma = 0.1
    ... ''')
    Model(modes: d, c; leads: metal; parameters: Gamma = 0.1, epsilon)
    """
    if len(text) > limits.FILE_BYTES:
        raise LimitError(f"The text is past the limit of {limits.FILE_BYTES:,} characters.")
    return _model(Source("model", text), Path(), {})
