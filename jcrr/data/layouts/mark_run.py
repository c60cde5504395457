"""The instructions among the records of an .inp file, as in the run files of MARK and RMark."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from jcrr.data.fields import KNOWN_FATE
from jcrr.data.reading.source import Source
from jcrr.data.tables.header import Row
from jcrr.display import quoted
from jcrr.errors import DataError

BLOCK = re.compile(r"([a-z][a-z -]{2,40}?)\s+group\s*=\s*(\d+)", re.IGNORECASE)
OPENING = re.compile(rf"{BLOCK.pattern}|glabel\s*\(|proc (title|chmatrix)", re.IGNORECASE)
_BLOCKS = ("recovery matrix", "nest survival", "known fate")
_GROUP_LABEL = re.compile(r"glabel\s*\(\s*(\d+)\s*\)\s*=\s*(.+)", re.IGNORECASE)
# By MARK's `etype`. The histories of the models of abundance are plain live ones.
_CODINGS = {
    **dict.fromkeys(("live", "popan", "closed", "huggins", "jolly", "linkbarker"), "live"),
    **dict.fromkeys(("robust", "rdhuggins", "rdhhet", "rdhfhet", "hughet", "hugfullhet"), "live"),
    **dict.fromkeys(("pradel", "pradsen", "pradlambda", "pradrec"), "live"),
    **dict.fromkeys(("dead", "both", "brownie", "recovery", "burnham", "mslivedead"), "ld"),
    "multistrata": "states",
    "known": KNOWN_FATE,
    "nest": None,
}


@dataclass
class Instructions:
    """Takes up what the file says of its own data. The user's options come first."""

    source: Source
    labels: dict[int, str] = field(default_factory=dict)
    """The groups' labels, by number from 1."""
    stated: dict[str, int] = field(default_factory=dict)
    """The sizes in `proc chmatrix`."""
    intervals: list[str] = field(default_factory=list)

    def records(self, text: str) -> Iterator[Row]:
        """Each statement's line and fields, for those that hold data."""
        end = ";" if ";" in text else "\n"
        line, in_model = 1, False
        for statement in text.split(end):
            fields = statement.split()
            start = line + statement.count("\n", 0, statement.find(fields[0])) if fields else line
            line += statement.count("\n") + (end == "\n")
            if not fields:
                continue
            if fields[0].lower() == "proc":
                self._procedure(" ".join(fields), start, in_model)
                in_model = in_model or " ".join(fields[1:2]).lower() in ("estimate", "stop")
            elif not (in_model or (fields[0][0].isalpha() and self._taken(" ".join(fields), start))):
                if "\n" in statement.strip():
                    _check_continuation(statement, start)
                yield start, fields

    def _default(self, option: str, value: object) -> None:
        if value and not self.source.options.given(option):
            self.source.options = replace(self.source.options, **{option: value})  # type: ignore[arg-type]

    def _procedure(self, statement: str, line: int, in_model: bool) -> None:
        notes, lower = self.source.notes, statement.lower()
        if lower.startswith("proc estimate"):
            notes.add("The file's model is for MARK, and was passed over. State the model with formulas.")
        elif not lower.startswith("proc chmatrix"):
            notes.add(f"Line {line}, {quoted(statement)}, is an instruction to MARK and was passed over.")
        elif in_model or self.stated:
            raise DataError(f"Line {line} starts a second set of data. Give each set a file of its own.")
        else:
            self.stated = {name: int(size) for name, size in re.findall(r"(\w+) ?= ?(\d{1,9})\b", lower)}
            if kind := re.search(r"etype ?= ?(\w+)", statement, re.IGNORECASE):
                self._default("coding", _CODINGS.get(kind[1].lower()))
                if kind[1].lower() not in _CODINGS:
                    notes.doubt(
                        f"Line {line} is for MARK's model {quoted(kind[1])}. Only the histories were read, "
                        "so check that their coding is as the summary has it."
                    )

    def _taken(self, statement: str, line: int) -> bool:
        lower = statement.lower()
        if (block := BLOCK.match(statement)) and block[1].lower() not in _BLOCKS:
            raise DataError(
                f"Line {line} starts a {quoted(block[1].lower())} block, which jcrr does not model. "
                "It reads encounter histories, recovery matrices, known fates and nest checks."
            )
        if found := _GROUP_LABEL.fullmatch(statement):
            self.labels[int(found[1])] = found[2]
        elif lower.startswith("time interval"):
            self.intervals = re.findall(r"[\d.]+(?:e[-+]?\d+)?", lower)
        elif lower.startswith("icovariates"):
            self._default("covariates", re.findall(r"[^\s=]+", statement)[1:])
        else:
            return bool(re.match(r"strata\b", lower))
        return True

    def set_intervals(self, n_intervals: int) -> None:
        """For pairs, MARK may leave out the interval after the last one, which is then 1."""
        lengths = self.intervals
        short = len(lengths) == n_intervals - 1 > 0 and self.source.options.coding in ("ld", KNOWN_FATE)
        if short and self.source.options.intervals is None:
            self.source.notes.add("The file gives no length for the last interval, which was taken as 1.")
        self._default("intervals", [*lengths, "1"] if short else lengths)

    def name_covariates(self, n_columns: int) -> None:
        """Columns beyond the stated groups are no counts, though the file may not name them."""
        extra = n_columns - self.stated.get("groups", n_columns)
        self._default(
            "covariates", [f"covariate_{chr(ord('a') + i % 26) * (1 + i // 26)}" for i in range(extra)]
        )


def _check_continuation(statement: str, line: int) -> None:
    """A record may run over several lines, but not if the next line is a record itself."""
    first, second = [row.split() for row in statement.strip().split("\n") if row.strip()][:2]
    alike = len(first) == len(second) > 1 and len(first[0]) == len(second[0]) > 1
    if alike and re.fullmatch(r"(?!\d+\.\d+$)[0-9A-Z.]+", second[0]):
        raise DataError(f"Line {line} lacks the semicolon that ends its record.")
