"""Small files in the radar services' formats, written from their descriptions."""

import datetime
import io
import struct
import tarfile

import h5py
import netCDF4
import numpy as np
import pyproj

LAEA = "+proj=laea +lat_0=55 +lon_0=10 +x_0=1950000 +y_0=-2100000 +units=m +ellps=WGS84"
CODES = {"gain": 0.5, "offset": -32.0, "nodata": 255.0, "undetect": 0.0}


def echoes(shape=(12, 10), seed=0):
    """Stored bytes, with no echo (0) in the first row and no data (255) in the last column."""
    cells = np.random.default_rng(seed).integers(1, 200, shape).astype("u1")
    cells[0], cells[:, -1] = 0, 255
    return cells


def decibels(cells):
    return np.where(cells == 255, np.nan, np.where(cells == 0, -99, cells / 2 - 32))


def write_hdf5(path, tree):
    """``tree`` maps paths to arrays, or to the attributes of groups."""
    with h5py.File(path, "w") as file:
        for name, item in tree.items():
            if isinstance(item, np.ndarray):
                file.create_dataset(name, data=item, compression="gzip")
            else:
                attrs = {key: np.bytes_(value) if isinstance(value, str) else value for key, value in item.items()}
                file.require_group(name).attrs.update(attrs)
    return path


def odim_composite(cells, time="120000", quantity="DBZH", codes=CODES):
    """The tree of a composite of 2 km cells, whose north-western corner lies at (2000, -2000) km."""
    (rows, columns), proj = cells.shape, pyproj.Proj(LAEA)
    corners = {"LL": (2e6, -2e6 - 2000 * rows), "UR": (2e6 + 2000 * columns, -2e6)}
    where = {"projdef": LAEA, "xsize": columns, "ysize": rows, "xscale": 2000.0, "yscale": 2000.0}
    for name, corner in corners.items():
        where[f"{name}_lon"], where[f"{name}_lat"] = proj(*corner, inverse=True)
    return {
        "what": {"object": "COMP", "version": "H5rad 2.2", "date": "20240501", "time": time},
        "where": where,
        "dataset1/data1/what": {"quantity": quantity, **codes},
        "dataset1/data1/data": cells,
    }


def odim_volume(sweeps, time="120000", quantity="DBZH", **where):
    """The tree of a volume. ``sweeps`` maps elevations to cells."""
    tree = {
        "what": {"object": "PVOL", "version": "H5rad 2.2", "date": "20240501", "time": time},
        "where": {"lat": 51.0, "lon": 5.0, "height": 140.0},
    }
    for k, (elevation, cells) in enumerate(sweeps.items(), 1):
        sizes = {"nrays": cells.shape[0], "nbins": cells.shape[1], "rscale": 250.0, "rstart": 0.0, "a1gate": 5}
        tree[f"dataset{k}/where"] = {"elangle": elevation, **sizes, **where}
        tree[f"dataset{k}/data1/what"] = {"quantity": quantity, **CODES}
        tree[f"dataset{k}/data1/data"] = cells
    return tree


def knmi(cells, time="26-AUG-2010;00:05:00.000", formula="GEO=0.01*PV+0.0"):
    axes = "+proj=stere +lat_0=90 +lon_0=0.0 +lat_ts=60.0 +a=6378.137 +b=6356.752 +x_0=0 +y_0=0"
    numbers = {"column_offset": 0, "row_offset": 3650, "pixel_size_x": 1, "pixel_size_y": -1}
    codes = {"calibration_missing_data": [254], "calibration_out_of_image": [255]}
    return {
        "overview": {"product_datetime_end": np.array([time], "S")},
        "geographic": {f"geo_{name}": np.array([value], "f4") for name, value in numbers.items()},
        "geographic/map_projection": {"projection_proj4_params": axes},
        "image1": {"image_geo_parameter": "ACCUMULATED_PRECIPITATION_[MM]"},
        "image1/calibration": {"calibration_formulas": formula, **codes},
        "image1/image_data": cells,
    }


def radolan(cells, product="RW", time="011250", tokens="", version=3, precision="E-01"):
    """The bytes of a composite of May 2024. Its free texts hold what looks like tokens."""
    rest = f"VS{version:2}SW  2.GPU.1PR {precision}INT  60GP{cells.shape[0]:4}x{cells.shape[1]:4}{tokens}"
    rest += "MS 12<boo,VV,PRO>RM  8VV999;BY\x03"
    length = 26 + len(rest) + cells.nbytes
    return (
        f"{product}{time}100000524BY{length:7}{rest}".encode() + cells.astype(cells.dtype.newbyteorder("<")).tobytes()
    )


def tar(members, packing=""):
    """The bytes of a bundle of ``members``, which maps names to bytes."""
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode=f"w:{packing}") as bundle:
        for name, data in members.items():
            info = tarfile.TarInfo(name)
            info.size = len(data)
            bundle.addfile(info, io.BytesIO(data))
    return buffer.getvalue()


def grib(values, hour=0, parameter=(0, 0, 0), height=2):
    """A GRIB 2 message for 1 May 2024: whole numbers from 50 N, 5 E in steps of a degree, with a bitmap for NaN."""

    def section(number, body):
        return struct.pack(">IB", len(body) + 5, number) + body

    (rows, columns), (discipline, category, number), known = values.shape, parameter, ~np.isnan(values)
    least, corners = values[known].min(), (50, 5, 51 - rows, 4 + columns)
    north, west, south, east = (10**6 * degrees for degrees in corners)
    grid = struct.pack(">BIBBHB15x4I2IB4IB", 0, values.size, 0, 0, 0, 6, columns, rows, 0, 2**32 - 1, north, west, 48,
                       south, east, 10**6, 10**6, 0)  # fmt: skip
    product = struct.pack(">HH5BHBBIBBIBBI", 0, 0, category, number, 2, 0, 0, 0, 0, 1, hour, 103, 0, height, 255, 0, 0)
    centre = 161 if discipline == 209 else 98
    body = (
        section(1, struct.pack(">HHBBBH7B", centre, 0, 4, 1, 1, 2024, 5, 1, 0, 0, 0, 0, 1))
        + section(3, grid)
        + section(4, product)
        + section(5, struct.pack(">IHfHHBB", known.sum(), 0, least, 0, 0, 16, 0))
        + section(6, b"\xff" if known.all() else b"\0" + np.packbits(known).tobytes())
        + section(7, (values[known] - least).astype(">u2").tobytes())
    )
    return struct.pack(">4s2xBBQ", b"GRIB", discipline, 2, len(body) + 20) + body + b"7777"


def write_edge(path, values, azimuths, minute=0):
    seconds = int(datetime.datetime(2024, 5, 1, 12, minute, tzinfo=datetime.UTC).timestamp())
    with netCDF4.Dataset(path, "w", format="NETCDF3_CLASSIC") as file:
        file.setncatts({"DataType": "RadialSet", "TypeName": "Intensity", "Time": seconds, "Elevation": 0.5})
        file.setncatts({"Latitude": 14.0, "Longitude": 121.0, "MissingData": -99900.0, "RangeFolded": -99901.0})
        file.createDimension("Azimuth", len(azimuths))
        file.createDimension("Gate", values.shape[1])
        file.createVariable("Azimuth", "f4", "Azimuth")[:] = azimuths
        file.createVariable("GateWidth", "f4", "Azimuth")[:] = 500
        file.createVariable("Intensity", "f4", ("Azimuth", "Gate"))[:] = values
        file["Intensity"].Units = "dBz"
    return path


def write_cfradial(path, sweeps, azimuths, minute=0, mode="azimuth_surveillance"):
    """``sweeps`` maps elevations to values, of which each has a ray at each of ``azimuths``."""
    values, rays, start = np.concatenate(list(sweeps.values())), len(azimuths), f"2024-05-01T12:{minute:02}:00Z"

    def text(*words):
        return np.array(words, "S32").view("S1").reshape(len(words), 32)

    variables = {
        "time": ("time", np.arange(len(values)) * 0.5 + 3),
        "range": ("range", np.arange(values.shape[1]) * 100.0 + 50),
        "azimuth": ("time", np.tile(azimuths, len(sweeps))),
        "elevation": ("time", np.repeat(list(sweeps), rays)),
        "fixed_angle": ("sweep", np.array(list(sweeps))),
        "sweep_number": ("sweep", np.arange(len(sweeps))),
        "sweep_start_ray_index": ("sweep", np.arange(len(sweeps)) * rays),
        "sweep_end_ray_index": ("sweep", np.arange(1, len(sweeps) + 1) * rays - 1),
        "sweep_mode": (("sweep", "string_length"), text(*[mode] * len(sweeps))),
        "time_coverage_start": ("string_length", text(start)[0]),
        **{
            name: ((), np.array(value)) for name, value in (("latitude", 36.0), ("longitude", -97.0), ("altitude", 9.0))
        },
    }
    with netCDF4.Dataset(path, "w") as file:
        file.setncatts({"Conventions": "CF/Radial", "history": ""})
        sizes = {"time": len(values), "range": values.shape[1], "sweep": len(sweeps), "string_length": 32}
        for dim, size in sizes.items():
            file.createDimension(dim, size)
        for name, (dims, data) in variables.items():
            file.createVariable(name, data.dtype, dims)[...] = data
        file["time"].units = f"seconds since {start}"
        field = file.createVariable("DBZ", "i2", ("time", "range"), fill_value=-32768)
        field.setncatts({"units": "dBZ", "scale_factor": 0.5, "add_offset": 0.0})
        field[:] = np.ma.masked_array(np.nan_to_num(values), np.isnan(values))
    return path


def write_fmi(path, cells):
    import rasterio

    items = {"Observation time": "202405011200", "Gain": 0.5, "Offset": -32, "Nodata": 255, "Undetect": 0}
    text = "".join(f'<Item name="{name}">{value}</Item>\n' for name, value in items.items())
    text += '<Item name="Quantity" unit="dBZ">Corrected reflectivity</Item>'
    place = {"crs": "EPSG:3067", "transform": rasterio.Affine(250, 0, 3e5, 0, -250, 7e6)}
    with rasterio.open(path, "w", "GTiff", *cells.shape[::-1], count=1, dtype="uint8", **place) as image:
        image.write(cells, 1)
        image.update_tags(GDAL_METADATA=f"<GDALMetadata>\n{text}</GDALMetadata>")
    return path
