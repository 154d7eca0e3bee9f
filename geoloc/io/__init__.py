"""Read tables, layers and rasters; choose the CRS; write files safely."""

from geoloc.io.cells import read_cells
from geoloc.io.columns import find_column
from geoloc.io.cost_tables import read_costs
from geoloc.io.crs import check_overlap, local_crs, metric_crs, parse_crs
from geoloc.io.download import fetch
from geoloc.io.export import write_table
from geoloc.io.geometry import points_of
from geoloc.io.layers import read_layer
from geoloc.io.merging import merge_demand
from geoloc.io.population import read_population
from geoloc.io.raster_files import is_raster
from geoloc.io.rasters import Raster, read_raster
from geoloc.io.sources import is_url, locate
from geoloc.io.storage import cache_folder, checksum, file_digest, replacing, version_of
from geoloc.io.tables import read_table
from geoloc.io.text import read_text
from geoloc.io.vectors import file_of
from geoloc.io.zones import split_zones

__all__ = [
    "Raster",
    "cache_folder",
    "check_overlap",
    "checksum",
    "fetch",
    "file_digest",
    "file_of",
    "find_column",
    "is_raster",
    "is_url",
    "local_crs",
    "locate",
    "merge_demand",
    "metric_crs",
    "parse_crs",
    "points_of",
    "read_cells",
    "read_costs",
    "read_layer",
    "read_population",
    "read_raster",
    "read_table",
    "read_text",
    "replacing",
    "split_zones",
    "version_of",
    "write_table",
]
