"""The first bytes that more than one reader must know."""

CLASSIC_STARTS = (b"CDF\1", b"CDF\2", b"CDF\5")
HDF5_START = b"\x89HDF"
NETCDF_STARTS = (*CLASSIC_STARTS, HDF5_START)
