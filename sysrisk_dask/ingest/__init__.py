"""Users' files to a panel. The rest of the package uses only the names below.

A file passes through the folders in this order:

    sources/   which file, sheet or folder is which table
    files/     bytes to a grid of cells
    cells/     dates and numbers
    layouts/   a wide table, a long one or a list, to series by name
    vendors/   what each vendor calls things, and its quirks
    panel/     common units and names, and one calendar
"""

from sysrisk_dask.ingest.cells.dates import days_by_order
from sysrisk_dask.ingest.files.folders import is_folder
from sysrisk_dask.ingest.gdp import GDP_ALWAYS, read_gdp
from sysrisk_dask.ingest.own_table import OwnTable
from sysrisk_dask.ingest.panel.assemble import read_panel
from sysrisk_dask.ingest.panel.fx import read_fx
from sysrisk_dask.ingest.panel.seam import mend_seam
from sysrisk_dask.ingest.panel.update import joined, other_money
from sysrisk_dask.ingest.survey import survey_of

__all__ = [
    "GDP_ALWAYS",
    "OwnTable",
    "days_by_order",
    "is_folder",
    "joined",
    "mend_seam",
    "other_money",
    "read_fx",
    "read_gdp",
    "read_panel",
    "survey_of",
]
