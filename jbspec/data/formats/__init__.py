"""One module per kind of data file. A file's first bytes say more about its kind than its name does."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

from jbspec.data.cells import show
from jbspec.data.table import Table
from jbspec.data.text import read_bytes
from jbspec.model import limits
from jbspec.model.errors import JbspecError, Location
from jbspec.model.recipe import DataRecipe

# A kind of file: its module, its suffixes, and how it begins.
_KINDS = {
    "a workbook": ("workbook", (), (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")),
    "an SPSS file": ("statistical", (".sav", ".zsav"), (b"$FL2", b"$FL3")),
    "a Stata file": ("statistical", (".dta",), (b"<stata_dta>",)),
    "a SAS file": ("statistical", (".sas7bdat",), (bytes(12) + b"\xc2\xea\x81\x60",)),
    "a SAS transport file": ("statistical", (".xpt",), (b"HEADER RECORD*******LIB",)),
    "an R file": ("rframes", (".rds", ".rdata", ".rda"), ()),
}
_NOT_READ = {
    (b"\x1f\x8b", b"\xfd7zXZ", b"7z\xbc\xaf"): "a compressed file. Unpack it first.",
    (b"PAR1", b"ARROW1", b"\x89HDF", b"%PDF"): "not a format that jbspec reads. Save the data as CSV.",
}


@dataclass(frozen=True)
class DataFile:
    path: Path
    kind: str
    content: bytes
    recipe: DataRecipe
    expected: Sequence[str]  # names of columns that will be looked for

    @property
    def where(self) -> Location:
        return Location(str(self.path))

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Around another library's reader, which may raise anything on a damaged file."""
        try:
            yield
        except (JbspecError, KeyboardInterrupt, SystemExit):
            raise
        except BaseException as error:  # a panic in Rust code is not an Exception
            detail = show(error) or type(error).__name__
            message = f"this cannot be read as {self.kind} ({detail}). Save it again, or as CSV."
            raise JbspecError(message, self.where) from None


def read_file(path: Path, recipe: DataRecipe, expected: Sequence[str]) -> Table:
    content = read_bytes(path, limits.DATA_FILE_BYTES)
    by_start = (kind for kind, (_, _, starts) in _KINDS.items() if content.startswith(starts))
    by_name = (kind for kind, (_, suffixes, _) in _KINDS.items() if path.suffix.lower() in suffixes)
    kind = next(by_start, None) or next(by_name, "a text table")
    file = DataFile(path, kind, content, recipe, expected)
    if not content:
        raise JbspecError("this file is empty.", file.where)
    for starts, what in _NOT_READ.items():
        if kind != "an R file" and content.startswith(starts):
            raise JbspecError(f"this is {what}", file.where)
    module = _KINDS[kind][0] if kind in _KINDS else "delimited"
    table: Table = import_module(f"{__name__}.{module}").read(file)
    return table
