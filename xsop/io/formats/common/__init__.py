"""What the readers share: their interface, the bytes of a file, HDF5 and NetCDF, chunks, codes and grids."""
