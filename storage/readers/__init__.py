"""The one reader of exports, behind `ingest`, `init` and `fit`. Nothing here is public.

finding, formats/              which tables there are, each as a sheet of cells
columns/                       what their columns mean
times/, values, table_reader   their readings
schedule/                      the jobs in a job schedule's sheets
"""

from .finding import Export, find_exports, titles_of
from .limits import Calendar
from .reader import ExportReader
from .request import NoTableError, Request, hint_for
from .table_reader import FileReport
from .times.text_times import DateOrderError

__all__ = [
    "Calendar",
    "DateOrderError",
    "Export",
    "ExportReader",
    "FileReport",
    "NoTableError",
    "Request",
    "find_exports",
    "hint_for",
    "titles_of",
]
