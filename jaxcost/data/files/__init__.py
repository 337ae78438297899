"""From a file of any known format to a frame of its cells."""

import stat
from pathlib import Path

from jaxcost import limits
from jaxcost.data.files import statistical, text, workbooks
from jaxcost.data.files.common import Cells
from jaxcost.data.reader import Reader, Roles
from jaxcost.errors import DataError

_READERS = {
    ".xlsx": ("an Excel", workbooks.read),
    ".xlsm": ("an Excel", workbooks.read),
    ".xls": ("an Excel", workbooks.read),
    ".dta": ("a Stata", statistical.read_stata),
    ".sas7bdat": ("a SAS", statistical.read_sas_or_spss),
    ".xpt": ("a SAS transport", statistical.read_sas_or_spss),
    ".sav": ("an SPSS", statistical.read_sas_or_spss),
    ".zsav": ("an SPSS", statistical.read_sas_or_spss),
    ".parquet": ("a Parquet", statistical.read_parquet),
    ".pq": ("a Parquet", statistical.read_parquet),
}
_OTHERS = (".rds", ".rda", ".rdata", ".pkl", ".pickle", ".ods", ".xlsb", ".numbers", ".zip")


def read_file(path: Path, reader: Reader, roles: Roles) -> Cells:
    """The cells of a file, whose format follows from its name. Any other name is taken as text."""
    suffix = path.suffix.lower()
    if suffix in _OTHERS:
        raise DataError(f"{suffix} files are not read. Save {str(path)!r} as CSV, xlsx or Parquet.")
    kind, read = _READERS.get(suffix, ("a CSV", text.read))
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise IsADirectoryError(0, "it is a folder")
        limits.FILE_BYTES.check(status.st_size, f"{str(path)!r} has")
        return read(path, reader, roles)
    except (DataError, MemoryError):
        raise
    # The libraries fail on a damaged file in many ways, and each must name the file.
    except Exception as error:
        if isinstance(error, OSError) and error.strerror:
            raise DataError(f"Cannot open {str(path)!r}: {error.strerror}.") from None
        reason = " ".join(str(error).split())[:300] or type(error).__name__
        raise DataError(f"Cannot read {str(path)!r} as {kind} file: {reason}") from None
