"""Tables of runs and hazard curves, read as people really save them."""

from torchseis.tables._curve import HazardCurve
from torchseis.tables._hazard import read_hazard
from torchseis.tables._read import read_table
from torchseis.tables._write import write_table

__all__ = ["HazardCurve", "read_hazard", "read_table", "write_table"]
