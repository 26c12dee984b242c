"""hsc compresses hyperspectral scenes: losslessly, with a bound on every sample's error, or to a chosen quality.

`hsc.xarray` and `hsc.zarr` are found by those libraries themselves.
"""

from ._array import Array, decompress, open
from ._compress import compress
from ._native import Error, __version__

__all__ = ["Array", "Error", "__version__", "compress", "decompress", "open"]
