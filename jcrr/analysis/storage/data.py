"""The `data` section."""

from collections.abc import Mapping
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from jcrr import limits
from jcrr.analysis.storage.archive import Archive, Damage, texts
from jcrr.data.encounters import ALIVE, DEAD, Encounters
from jcrr.data.sessions import are_consistent


def describe(data: Encounters) -> dict[str, Any]:
    return {
        "occasions": data.labels,
        "intervals": data.intervals.astype(float),
        "time_unit": data.time_unit,
        "events": data.events.astype(np.int8),
        "counts": data.counts.astype(np.int64),
        "removed": data.removed,
        "ages": data.ages.astype(float),
        "unsampled": data.unsampled,
        "unsearched": data.unsearched,
        "state_names": data.state_names,
        "states": None if data.states is None else data.states.astype(np.int8),
        "tags": None if data.ids is None else data.ids.tolist(),
        "recaptures": data.has_recaptures,
        "recoveries": data.has_recoveries,
        "fixed": [_covariate(name, column.array) for name, column in data.static.items()],
        "varying": [_covariate(name, cells) for name, cells in data.varying.items()],
        "environmental": [_covariate(name, column.array) for name, column in data.environment.items()],
        "layout": data.layout,
        "coding": data.coding,
        "notes": data.notes,
        **({"dates": data.dates} if data.dates else {}),
        **({"sessions": data.session_labels} if data.session_labels else {}),
        **({"codes": dict(data.codes)} if data.codes else {}),
    }


def _covariate(name: Any, values: Any) -> dict[str, Any]:
    if values.dtype.kind != "O":
        return {"name": name, "levels": None, "values": np.asarray(values, float)}
    factor = values if isinstance(values, pd.Categorical) else pd.Categorical(np.ravel(values))
    codes = factor.codes.astype(np.int32).reshape(values.shape)
    return {"name": name, "levels": factor.categories.tolist(), "values": codes}


def restore(section: Mapping[str, Any], archive: Archive) -> Encounters:
    labels = tuple(section["occasions"])
    shape = histories, occasions = archive.shape(section["events"])[0], len(labels)
    if not 1 < occasions <= limits.OCCASIONS or not 0 < histories * occasions <= limits.HISTORY_CELLS:
        raise Damage(f"{histories:,} histories of {occasions:,} occasions are outside the limits")

    def covariates(key: str, *sizes: int | range) -> dict[str, Any]:
        return {each["name"]: _values(each, archive, sizes) for each in section[key]}

    states, tags = section["states"], section["tags"]
    data = Encounters(
        events=archive.array(section["events"], "int8", *shape),
        counts=archive.array(section["counts"], "int64", histories),
        removed=archive.array(section["removed"], "bool", histories),
        ages=archive.array(section["ages"], "float64", histories),
        unsampled=archive.array(section["unsampled"], "bool", *shape),
        unsearched=archive.array(section["unsearched"], "bool", *shape),
        labels=labels,
        intervals=archive.array(section["intervals"], "float64", occasions - 1),
        static=pd.DataFrame(covariates("fixed", histories), index=range(histories)),
        varying=covariates("varying", *shape),
        environment=pd.DataFrame(covariates("environmental", range(occasions - 1, occasions + 1))),
        states=None if states is None else archive.array(states, "int8", *shape),
        state_names=texts(section["state_names"]),
        ids=None if tags is None else np.array(tags, object).reshape(histories),
        has_recaptures=bool(section["recaptures"]),
        has_recoveries=bool(section["recoveries"]),
        layout=str(section["layout"]),
        coding=str(section["coding"]),
        time_unit=str(section["time_unit"]),
        notes=texts(section["notes"]),
        dates=tuple(date.fromisoformat(day).isoformat() for day in texts(section.get("dates", []))),
        session_labels=tuple(section.get("sessions", ())),
        codes=tuple(
            (str(symbol), str(meaning)) for symbol, meaning in dict(section.get("codes", {})).items()
        ),
    )
    _check(data)
    return data


def _values(covariate: Mapping[str, Any], archive: Archive, sizes: tuple[int | range, ...]) -> Any:
    if covariate["levels"] is None:
        return archive.array(covariate["values"], "float64", *sizes)
    codes = archive.array(covariate["values"], "int32", *sizes)
    factor = pd.Categorical.from_codes(codes.ravel(), covariate["levels"])
    return factor if codes.ndim == 1 else np.array([*factor.categories, None], object)[codes]


def _check(data: Encounters) -> None:
    states = np.array(-1) if data.states is None else data.states
    if not (
        0 <= data.events.min() <= data.events.max() <= DEAD
        and (data.events == ALIVE).any(axis=1).all()
        and (data.counts > 0).all()
        and (np.isfinite(data.intervals) & (data.intervals >= 0)).all()
        and are_consistent(data.session_labels, data.intervals)
        and np.isfinite(data.ages).all()
        and len(data.dates) in (0, data.n_occasions)
        and -1 <= states.min() <= states.max() < len(data.state_names) <= limits.STATES
    ):
        raise Damage("its histories are impossible")
