"""Parquet files, through the optional pyarrow."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from fleetmend.errors import InputError


def is_parquet(data: bytes) -> bool:
    # A text file might begin with a heading such as PAR1, but holds no control codes.
    return data.startswith(b"PAR1") and (data.endswith(b"PAR1") or data[4:5] == b"\x15")


class ParquetColumns(Mapping[str, Any]):
    """The columns of a file by their headings. Only those that are asked for are unpacked."""

    def __init__(self, data: bytes, path: Path, most_rows: int) -> None:
        try:
            import pyarrow
            import pyarrow.parquet
        except ImportError:
            advice = "install it with: pip install 'fleetmend[parquet]', or save the table as CSV"
            raise InputError(f"{path}: is a Parquet file, which needs pyarrow; {advice}") from None
        self._path, self._errors = path, (pyarrow.ArrowException, OSError, ValueError)
        with self._undamaged():
            self._file = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(data))
            self._headings: list[str] = self._file.schema_arrow.names
        if self._file.metadata.num_rows > most_rows:
            raise InputError(f"{path}: has more rows than the limit of {most_rows:,}")

    def __getitem__(self, heading: str) -> Any:
        with self._undamaged():
            return self._file.read([heading], use_threads=False)[heading]

    def __iter__(self) -> Iterator[str]:
        return iter(self._headings)

    def __len__(self) -> int:
        return len(self._headings)

    @contextmanager
    def _undamaged(self) -> Iterator[None]:
        try:
            yield
        except self._errors as error:
            raise InputError(f"{self._path}: is a damaged Parquet file ({error})") from None
