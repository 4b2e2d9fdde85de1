"""The one reader of plant files and runs files. docs/reading.md says what it accepts."""

from pems.reading.data import Data as Data, Source as Source
from pems.reading.series import DataLike as DataLike, read as read
