"""hsc compresses hyperspectral scenes: losslessly, with a bound on every sample's error, or to a chosen quality.

`hsc.xarray` and `hsc.zarr` are found by those libraries themselves.
"""

from ._array import Array, decompress, open
from ._compress import WeakSignalWarning, compress, save
from ._files import restore
from ._native import Error, __version__

__all__ = ["Array", "Error", "WeakSignalWarning", "__version__", "compress", "decompress", "open", "restore", "save"]
