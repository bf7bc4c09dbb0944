"""The table of the user's calls."""

import zlib
from collections.abc import Iterator
from typing import Any, NamedTuple

from .connection import damage
from .encoding import Encoded
from .file import CheckpointFile

#: In the place of an output that no row can hold. A replay makes such a call again.
OMITTED = Encoded("omitted", b"")
_COLUMNS = "function, input_layout, input, output_layout, output"


class Logged(NamedTuple):
    function: str
    input_layout: str
    input: bytes
    output_layout: str
    output: bytes

    @property
    def given(self) -> Encoded:
        return Encoded(self.input_layout, self.input)

    @property
    def returned(self) -> Encoded:
        return Encoded(self.output_layout, self.output)

    def checksum(self) -> int:
        text = f"{self.function}{self.input_layout}{self.output_layout}".encode()
        return zlib.crc32(self.output, zlib.crc32(self.input, zlib.crc32(text)))


class Calls:
    def __init__(self, file: CheckpointFile) -> None:
        self._file = file
        # A file that release 0.4.0 made has no such column.
        query = "SELECT 1 FROM pragma_table_info('calls') WHERE name = 'checksum'"
        self._has_checksums = file.row(query) is not None
        columns, marks = (", checksum", ", ?") if self._has_checksums else ("", "")
        self._select = f"SELECT {_COLUMNS}{columns or ', NULL'} FROM calls WHERE"
        self._insert = f"INSERT INTO calls ({_COLUMNS}{columns}) VALUES (?, ?, ?, ?, ?{marks})"

    def add(self, name: str, given: Encoded, returned: Encoded) -> None:
        if len(given.data) + len(returned.data) > self._file.row_limit:
            returned = OMITTED
        call = Logged(name, *given, *returned)
        self._file.write((self._insert, (*call, call.checksum()) if self._has_checksums else call))

    def after(self, last: int) -> Iterator[Logged]:
        return map(self._checked, self._file.rows(f"{self._select} id > ?", last))

    def ids(self, name: str, order: str, count: int) -> list[int]:
        """Of a function's first calls with a stored output, in the order "ASC" or "DESC"."""
        query = (
            f"SELECT id FROM calls WHERE function = ? AND output_layout != ? ORDER BY id {order}"
        )
        return [row[0] for row in self._file.rows(f"{query} LIMIT ?", name, OMITTED.layout, count)]

    def __getitem__(self, id: int) -> Logged:
        return self._checked(self._file.row(f"{self._select} id = ?", id))

    def _checked(self, row: Any) -> Logged:
        call = Logged._make(row[:5])
        has_arrays = type(call.input) is type(call.output) is bytes
        if not has_arrays or row[5] not in (None, call.checksum()):
            raise damage(self._file.path, "a call does not match its checksum")
        return call
