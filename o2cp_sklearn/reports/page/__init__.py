"""`write_report`: one HTML page with its pictures in it, which loads and runs nothing."""

from .page import page_of

__all__ = ["page_of"]
