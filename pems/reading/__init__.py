"""The one reader of plant files and runs files. docs/reading.md says what it accepts."""

from pems.reading.data import Data, Source
from pems.reading.series import DataLike, read

__all__ = ["Data", "DataLike", "Source", "read"]
