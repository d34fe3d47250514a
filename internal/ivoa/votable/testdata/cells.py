"""Prints, as JSON, the columns of each table of each file, as astropy reads them. A file that it refuses has null."""

import io
import json
import re
import sys
import warnings
from pathlib import Path

import numpy
from astropy.io import votable


def cell(value, datatype):
    if isinstance(value, bytes | str):
        return value.decode() if isinstance(value, bytes) else value
    array = numpy.ma.array(value, dtype="f4" if datatype == "float" else None).ravel()
    elements = []
    for number, masked in zip(array.data, numpy.ma.getmaskarray(array), strict=True):
        for part in (number.real, number.imag) if array.dtype.kind == "c" else (number,):
            elements.append("null" if masked or numpy.isnan(part) else str(part))
    return elements


def columns(table):
    named = zip(table.array.dtype.names or [], table.fields, strict=False)
    return [[cell(value, field.datatype) for value in table.array[name]] for name, field in named]


def tables(path):
    # In a file of a version before 1.3, astropy takes an empty integer for 0. We take it for null in any.
    text = re.sub(rb"(<VOTABLE[^>]*\sversion=.)v?1\.[012]", rb"\g<1>1.4", Path(path).read_bytes(), count=1)
    try:
        found = list(votable.parse(io.BytesIO(text), verify="ignore").iter_tables())
    except Exception:  # noqa: BLE001 - it refuses files with errors of many kinds
        return None
    return [columns(table) for table in found]


warnings.simplefilter("ignore")
json.dump({path: tables(path) for path in sys.argv[1:]}, sys.stdout)
