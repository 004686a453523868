"""Eigenvectors that wait on disk once the memory budget is spent."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import IO

import numpy as np

from gaussgraph.errors import FileError

from ..problem.symmetry import Label
from .blocks import Shell


class Shells:
    """The shells of one run. `file` is a temporary file, which not even a crash leaves behind."""

    def __init__(self, budget: float, file: IO[bytes]) -> None:
        self.budget, self.file = budget, file
        #: The shells, without their vectors if those are on disk.
        self.outlines: list[Shell] = []
        self._offsets: dict[int, int] = {}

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
