"""Limits on the shape of a table. A small file can describe a huge one, so its size in bytes is not enough."""

from jbspec.model.limits import Limit

UNPACKED_BYTES = Limit("bytes in a workbook or an R file, once it is unpacked", 500_000_000)
DATA_LINE_LENGTH = Limit("characters in a line of a data file", 10_000_000)
DATA_COLUMNS = Limit("columns in a data file", 100_000)
DATA_CELLS = Limit("cells in a sheet, or in a table once its gaps are written out", 50_000_000)
WAVES = Limit("waves in data in long format", 1_000)
