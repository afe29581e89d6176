"""Read the files of spreadsheets and of statistical programs: Excel, Stata, SPSS and R."""

import contextlib
import datetime
import io
import re
import unicodedata
import warnings

import numpy as np
import pandas as pd

from jaxnet.data.io.archives import ROLES, choose
from jaxnet.data.io.options import Reading, guess
from jaxnet.data.io.text import Grid
from jaxnet.data.labels import keys
from jaxnet.errors import InputError, listing

# Columns whose numbers are ids or ties, and stay numbers even if they have value labels.
_CODED = re.compile(
    r"id|source|target|from|to|ego|alter|sender|receiver|wave|value|weight|(?:friend|alter|nom)_?\d*"
)


def _labelled(
    frame: pd.DataFrame,
    name: str,
    labelled: dict[str, pd.Series],
    kept: set[object],
    reading: Reading,
) -> pd.DataFrame:
    """Make categories of the columns in which each value has a label, as it is in `labelled`.

    Ids, the columns that are `kept` and those of 0 and 1 stay numbers. Missing codes are blanked
    here, as their labels would hide them.
    """
    for column, values in labelled.items():
        if (coded := keys(frame[column]).isin(reading.codes_of(column))).any():
            frame[column] = frame[column].mask(coded)
            values = values.mask(coded).astype("category").cat.remove_unused_categories()
        if (
            column in kept
            or _CODED.fullmatch(column.lower())
            or frame[column].dropna().isin((0, 1)).all()
        ):
            continue
        texts = values.dropna().astype(object).map(lambda x: isinstance(x, str))
        if len(texts) and texts.all():
            frame[column] = values
        elif texts.any():
            shown = listing(values.dropna()[texts].unique(), 3)
            guess(
                f"In {name}, only some values of {column!r} have a label ({shown}), "
                "so all are numbers."
            )
    return frame.replace("", None)


def from_stata(raw: bytes, name: str, kept: set[object], reading: Reading) -> pd.DataFrame:
    with pd.read_stata(io.BytesIO(raw), iterator=True) as reader:
        frame, has_labels = reader.read(convert_categoricals=False), reader.value_labels()
    labelled = {}
    for column in frame.select_dtypes("number") if has_labels else ():
        with contextlib.suppress(ValueError):  # two codes have the same label
            labelled[column] = pd.read_stata(io.BytesIO(raw), columns=[column])[column]
    return _labelled(frame, name, labelled, kept, reading)


def from_spss(raw: bytes, name: str, kept: set[object], reading: Reading) -> pd.DataFrame:
    """The values that the file declares missing become blanks."""
    import pyreadstat

    frame, about = pyreadstat.read_sav(io.BytesIO(raw))
    frame, labelled = pd.DataFrame(frame), {}
    for column, labels in about.variable_value_labels.items():
        values = frame[column].map(lambda x, labels=labels: labels.get(x, x))
        order = dict.fromkeys([*(labels[x] for x in sorted(labels)), *values.dropna()])
        labelled[column] = values.astype(
            pd.CategoricalDtype(list(order))
        ).cat.remove_unused_categories()
    return _labelled(frame, name, labelled, kept, reading)


def from_r(raw: bytes, name: str, part: str | None, role: str) -> pd.DataFrame | np.ndarray:
    """A matrix or a data frame, which may be one of several in a workspace or a named list."""
    import rdata

    with warnings.catch_warnings(action="ignore"):  # of classes such as tibbles, which have a base
        found = rdata.conversion.convert(rdata.parser.parse_data(raw), default_encoding="utf-8")
    objects = found if isinstance(found, dict) else {"": found}
    usable = {str(key): x for key, x in objects.items() if getattr(x, "ndim", 0) == 2}
    if not usable or "mel" in objects:  # the second is an object of statnet's class network
        raise InputError(
            f"{name} holds no matrix and no data frame. Other R objects are not read: save "
            "as.matrix() or as.data.frame() of it."
        )
    usual = [x for x in usable if x.lower() in ROLES.get(role, ())]
    found = usable[choose(usable, usual, part, role, name, "object")]
    if isinstance(found, np.ndarray):
        is_text = found.dtype.kind in "OU"
        return pd.DataFrame(found) if is_text else np.ma.filled(found.astype(float), np.nan)
    is_frame = isinstance(found, pd.DataFrame)
    frame = found if is_frame else found.to_pandas().rename_axis(index=None, columns=None)
    frame = frame.rename(columns=lambda x: str(x) if isinstance(x, str) else x)
    numbered = is_frame and frame.index.dtype.kind in "iu" and frame.shape[0] != frame.shape[1]
    return frame.reset_index(drop=True) if numbered else frame


def _text(cell: object) -> str:
    if isinstance(cell, datetime.datetime):
        return cell.isoformat(" ").removesuffix(" 00:00:00")
    return "" if pd.isna(cell) else unicodedata.normalize("NFC", str(cell).strip())


def from_excel(raw: bytes, name: str, part: str | None, role: str, engine: str) -> Grid:
    """Read the named sheet, or else the one whose name fits `role`, or the only one with cells."""
    book = pd.read_excel(
        io.BytesIO(raw), None, header=None, dtype=object, na_filter=False, engine=engine
    )
    filled = [x for x, cells in book.items() if len(cells)]
    usual = [x for x in filled if x.strip().lower() in ROLES.get(role, ())]
    sheet = choose(book if part else filled, usual, part, role, name, "sheet")

    def grid(sheet: str) -> Grid:
        cells = enumerate(book[sheet].to_numpy().tolist(), 1)
        rows = {line: texts for line, row in cells if any(texts := list(map(_text, row)))}
        return Grid(list(rows.values()), list(rows), f"{name}#{sheet}", "")

    others = [x for x in filled if x != sheet and x.strip().lower() in ROLES["nodes"]]
    return grid(sheet)._replace(companion=grid(others[0]) if len(others) == 1 else None)
