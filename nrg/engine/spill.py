"""Eigenvectors that wait on disk once the memory budget is spent."""

import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cached_property
from typing import IO

import numpy as np

from gaussgraph import FileError

from ..problem.symmetries.charges import Label
from .blocks import Shell


class Shells:
    """The shells of one run. Not even a crash leaves their temporary file behind."""

    def __init__(self, budget: float) -> None:
        self.budget = budget
        #: The shells, without their eigenvectors if those are on disk.
        self.outlines: list[Shell] = []
        self._offsets: dict[int, int] = {}

    @cached_property
    def file(self) -> IO[bytes]:
        return tempfile.TemporaryFile()

    def close(self) -> None:
        if "file" in vars(self):
            with suppress(OSError):  # A failed write has been reported, and would fail again.
                self.file.close()

    def append(self, shell: Shell, vectors: Mapping[Label, np.ndarray]) -> None:
        self.budget -= sum(v.nbytes for v in vectors.values())
        if self.budget < 0:
            with _disk_errors():
                self._offsets[len(self.outlines)] = self.file.tell()
                for q in shell.energies:
                    np.save(self.file, vectors[q], allow_pickle=False)
        self.outlines.append(replace(shell, vectors={} if self.budget < 0 else dict(vectors)))

    def __getitem__(self, n: int) -> Shell:
        shell = self.outlines[n]
        if n not in self._offsets:
            return shell
        with _disk_errors():
            self.file.seek(self._offsets[n])
            return replace(
                shell, vectors={q: np.load(self.file, allow_pickle=False) for q in shell.energies}
            )

    def __len__(self) -> int:
        return len(self.outlines)


@contextmanager
def _disk_errors() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise FileError(
            f"Cannot keep the shells in the temporary folder: {error}. Set TMPDIR, "
            "or raise memory=."
        ) from None
