"""Commissioning lists, as CSV and as workbooks."""

import csv
import io
from collections.abc import Iterable, Sequence
from typing import Any

import openpyxl

from .api import Api
from .identity import EdhocIdentity

HEADER = ["name", "credential", "group", "roles", "location"]
Rows = Iterable[Sequence[object]]


def credential() -> str:
    return EdhocIdentity().credential.hex()


def as_csv(rows: Rows, header: Sequence[str] = HEADER, **dialect: Any) -> str:
    text = io.StringIO()
    csv.writer(text, **dialect).writerows([header, *rows])
    return text.getvalue()


def as_xlsx(*sheets: Rows, merge: Sequence[str] = ()) -> bytes:
    """`merge` names ranges of the last sheet."""
    workbook = openpyxl.Workbook()
    workbook.remove(workbook.active)
    for rows in sheets:
        sheet = workbook.create_sheet()
        for row in rows:
            sheet.append(row)
    for cells in merge:
        sheet.merge_cells(cells)
    file = io.BytesIO()
    workbook.save(file)
    return file.getvalue()


def upload(api: Api, file: str | bytes, status: int = 200, **query: str) -> Any:
    headers = {"Content-Type": "text/csv"}
    return api.call("POST", "/devices/import", status, content=file, headers=headers, params=query)


def faults(api: Api, file: str | bytes, **query: str) -> dict[tuple[int | None, str | None], str]:
    """The causes of a refusal, by line and column."""
    return {(e["line"], e["column"]): e["cause"] for e in upload(api, file, 422, **query)["errors"]}
