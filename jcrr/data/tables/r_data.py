"""R's .rda, .RData and .rds files. `rdata` parses them in Python, and runs nothing that they hold."""

import bz2
import lzma
import re
import warnings
import zlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from jcrr.data.notes import Notes
from jcrr.data.options import Options
from jcrr.display import listed, quoted
from jcrr.errors import DataError, suggest

_START = re.compile(rb"RD[XAB][23]\r?\n|X\n\0\0\0[\2\3]|B\n[\2\3]\0\0\0|A\r?\n[23]\r?\n\d{6}\r?\n")
_SAVE_ALONE = "In R, save the table alone with saveRDS or write.csv."
_UNPACKERS: dict[bytes, Any] = {
    b"\x1f\x8b": lambda: zlib.decompressobj(wbits=31),
    b"BZh": bz2.BZ2Decompressor,
    b"\xfd7zXZ": lzma.LZMADecompressor,
}


def is_r_data(raw: bytes) -> bool:
    for mark, unpacker in _UNPACKERS.items():
        if raw.startswith(mark):
            try:
                return bool(_START.match(unpacker().decompress(raw, 32)))
            except (OSError, zlib.error, lzma.LZMAError):
                return False
    return bool(_START.match(raw))


def read_r_data(raw: bytes, options: Options, notes: Notes) -> pd.DataFrame:
    """The file's one table, or that named in `sheet`. Its `attrs` may hold the `intervals`."""
    tables = dict(_tables(_objects(raw, options.encoding, notes), ""))
    names, sheet = list(tables), options.sheet
    if not tables:
        raise DataError(f"The R file holds no data frame, matrix or vector of histories. {_SAVE_ALONE}")
    if sheet is None and len(tables) > 1:
        raise DataError(
            f"The R file holds {len(tables)} tables: {listed(map(quoted, names), 20)}. Choose one, as in "
            f'sheet="{names[0]}".'
        )
    name = str(sheet)
    if name not in tables:
        if isinstance(sheet, str) or not -len(names) <= (sheet or 0) < len(names):
            raise DataError(f"The R file has no table {quoted(sheet)}. {suggest(sheet, names)}")
        name = names[sheet or 0]
    if name:
        notes.add(f"The R object {quoted(name)} was read.")
    return tables[name]


def _objects(raw: bytes, encoding: str | None, notes: Notes) -> dict[str, Any]:
    """By name. The one object of an .rds file has none."""
    import rdata

    classes: dict[Any, Any] = {"Date": _dates, "POSIXct": _times, "capthist": _capture_array}
    objects, unreadable = {}, []
    # A damaged file fails anywhere in the library, with any kind of error.
    with warnings.catch_warnings():
        # It warns of each class that it leaves as the plain list or array underneath.
        warnings.filterwarnings("ignore", module="rdata")
        try:
            parsed = rdata.parser.parse_data(raw)
        except Exception as error:
            raise DataError(f"The R file is damaged ({quoted(repr(error))}). {_SAVE_ALONE}") from None
        convert = rdata.conversion.SimpleConverter(
            {**rdata.conversion.DEFAULT_CLASS_MAP, **classes},
            default_encoding=encoding or parsed.extra.encoding or "utf-8",
        ).convert
        # One at a time, so that a function or a fitted model in a workspace does not spoil its tables.
        members, rest = [], parsed.object
        while rest.info.type is rdata.parser.RObjectType.LIST and rest.tag is not None:
            members.append((str(convert(rest.tag)), rest.value[0]))
            rest = rest.value[1]
        for name, member in members or [("", parsed.object)]:
            try:
                objects[name] = convert(member)
            except Exception:
                unreadable.append(name)
    if not objects:
        raise DataError(f"The R file holds nothing that can be read. {_SAVE_ALONE}")
    if unreadable:
        notes.add(f"R objects that cannot be read were passed over: {listed(map(quoted, unreadable))}.")
    return objects


def _floats(values: Any) -> np.ndarray:
    return np.ma.filled(np.ma.asarray(values).astype(float), np.nan)


def _dates(days: Any, _: Mapping[str, Any]) -> Any:
    days = _floats(days)
    return pd.to_datetime(np.where(np.isfinite(days), np.floor(days), np.nan), unit="D")


def _times(seconds: Any, attributes: Mapping[str, Any]) -> Any:
    zone = str(next(iter(attributes.get("tzone", ())), "") or "UTC")
    return pd.to_datetime(_floats(seconds).round(), unit="s", utc=True).tz_convert(zone).tz_localize(None)


def _capture_array(array: Any, attributes: Mapping[str, Any]) -> Any:
    """secr's and openCR's [animal, occasion, trap], in which a negative entry is a loss on capture."""
    if np.ndim(array) != 3:
        return array
    cells = _floats(np.asarray(array))
    columns = {"ch": ["".join(row) for row in np.where((cells != 0).any(axis=2), "1", "0")]}
    frame = pd.DataFrame(columns).assign(freq=np.where((cells < 0).any(axis=(1, 2)), -1, 1))
    if isinstance(covariates := attributes.get("covariates"), pd.DataFrame) and len(covariates) == len(frame):
        frame = frame.assign(**{str(name): column.array for name, column in covariates.items()})
        if "freq" in covariates:
            frame["freq"] *= np.where((cells < 0).any(axis=(1, 2)), -1, 1)
    if attributes.get("intervals") is not None:
        frame.attrs["intervals"] = _floats(attributes["intervals"]).tolist()
    return frame


def _tables(value: Any, name: str) -> Iterator[tuple[str, pd.DataFrame]]:
    if isinstance(value, pd.DataFrame):
        # R numbers the rows from 1 where they have no names.
        yield name, value.reset_index(drop=True) if isinstance(value.index, pd.RangeIndex) else value
    elif isinstance(value, Mapping):
        if isinstance(value.get("data"), pd.DataFrame) and "time.intervals" in value:
            # The list that `process.data` makes in RMark and marked.
            value["data"].attrs["intervals"] = _floats(value["time.intervals"]).tolist()
            yield from _tables(value["data"], name)
            return
        for inner, member in value.items():
            yield from _tables(member, f"{name}${inner}" if name else str(inner))
    elif getattr(value, "ndim", 0) == 2:
        yield (
            name,
            value.to_pandas().rename_axis(None) if hasattr(value, "to_pandas") else pd.DataFrame(value),
        )
    elif _are_histories(value):
        yield name, pd.DataFrame({"ch": value})


def _are_histories(value: Any) -> bool:
    is_text = isinstance(value, np.ndarray) and value.ndim == 1 and value.dtype.kind == "U"
    return is_text and len(value) > 1 and all(re.fullmatch(r"[0-9A-Z.,]{2,}", text) for text in value)
