"""The colours of the figures."""

from support.shared.export import COLOURS

__all__ = ["COLOURS"]
