"""The former name of `NamedGreen`."""

from .named_green import NamedGreen

Piece = NamedGreen
