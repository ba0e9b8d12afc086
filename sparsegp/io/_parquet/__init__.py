"""The one reader of Parquet. Whole or in chunks, a folder has the same columns, types and values.

Messages name a file within the folder, and leave the path of the whole to `naming`.
"""

from .._naming import naming
from .dataset import Dataset, flaw_of, parquet_rows, read_parquet
from .files import Part

__all__ = ["Dataset", "Part", "flaw_of", "naming", "parquet_rows", "read_parquet"]
