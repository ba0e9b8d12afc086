"""Name the formats that we do not read, and say how to get a table out of each."""

import re

from ...errors import InputError

_SAVE = "save the table as CSV or Parquet"
_UNPACK = "unpack it first"
_FORMATS = [
    (rb"MATLAB \d\.\d MAT-file", "a MATLAB file", "writetable saves a table as CSV"),
    (rb"\x0e\x03\x13\x01", "an HDF4 file", _SAVE),
    (rb"GRIB...[\x00-\x02]", "a GRIB file", "xarray with cfgrib converts it to NetCDF"),
    (rb"BUFR...[\x00-\x04]", "a BUFR file", f"{_SAVE} with pdbufr"),
    (rb"\xcd[\xf2\xf3].[\x01\x02]", "a NASA CDF file", f"{_SAVE} with cdflib"),
    (rb"#ASDF ", "an ASDF file", _SAVE),
    (rb"SQLite format 3\0", "an SQLite database", "sqlite3 -csv -header exports a query"),
    (rb".{8}DUCK.\0", "a DuckDB database", _SAVE),
    (rb"ARROW1|FEA1|\xff{4}..\0\0", "an Arrow or Feather file", _SAVE),
    (rb"ORC[\x00-\x08\x0a-\x1f]", "an ORC file", _SAVE),
    (rb"Obj\x01", "an Avro file", _SAVE),
    (rb"\x93NUMPY", "a NumPy .npy file", "numpy.savetxt writes it as text"),
    (rb"\x80[\x02-\x05]", "a Python pickle", _SAVE),
    (rb"RD[ABX][23]\n|X\n\0\0\0[\x02\x03]", "an R data file", "write.csv exports it"),
    (rb"<stata_dta>|[\x71-\x73][\x01\x02]\x01\0", "a Stata file", "pandas.read_stata reads it"),
    (rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}", "a SAS file", "pandas.read_sas reads it"),
    (rb"\$FL[23]@", "an SPSS file", "pandas.read_spss reads it"),
    (rb"\xd0\xcf\x11\xe0", "an old (xls) or password-protected workbook", "save it as xlsx or CSV"),
    (rb"%PDF-", "a PDF document", "look for the publisher's CSV download"),
    (rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\0|MM\0\*", "an image, not a table", "give the data"),
    (rb"RIFF....WAVE", "a WAV recording", _SAVE),
    (rb"\x28\xb5\x2f\xfd", "compressed with Zstandard", _UNPACK),
    (rb"\x04\x22\x4d\x18", "compressed with LZ4", _UNPACK),
    (rb"\x1f\x9d", "compressed with Unix compress", _UNPACK),
    (rb"7z\xbc\xaf", "a 7-Zip archive", _UNPACK),
    (rb"Rar!\x1a", "a RAR archive", _UNPACK),
    (rb".{257}ustar[\0 ]", "a tar archive", _UNPACK),
    (rb"version https://git-lfs", "a Git LFS pointer", "git lfs pull fetches the data"),
    (rb"(?i:\W*<.*<votable|\W*<votable)", "a VOTable", "astropy converts it to ECSV or FITS"),
    (rb"(?i:\W*<(?:!doctype html|html|table))", "an HTML page", "download the data file itself"),
    (rb"\W*<(?:\?xml|\w+:\w+ )", "an XML file", _SAVE),
]


def refuse_known_format(content: bytes) -> None:
    for signature, name, cure in _FORMATS:
        if re.match(signature, content[:1024], re.DOTALL):
            raise InputError(f"is {name}, which sparsegp does not read; {cure}")
