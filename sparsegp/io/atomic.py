"""Writing a file completely or not at all, and checking its path before long work."""

from .._storage.atomic import atomic_path, check_output_path, write_text

__all__ = ["atomic_path", "check_output_path", "write_text"]
