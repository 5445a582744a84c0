"""The suffixes and first bytes that more than one reader, or a writer, must know."""

NETCDF_SUFFIXES = (".nc", ".nc4", ".nc3", ".cdf", ".netcdf")
CLASSIC_STARTS = (b"CDF\1", b"CDF\2", b"CDF\5")
HDF5_START = b"\x89HDF"
NETCDF_STARTS = (*CLASSIC_STARTS, HDF5_START)
