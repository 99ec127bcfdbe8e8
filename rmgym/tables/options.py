"""The settings that settle what a file leaves open."""

from typing import Literal

from rmgym.core.params import Params


class TableOptions(Params):
    decimal: Literal[".", ","] | None = None
    date_order: Literal["day-first", "month-first"] | None = None
    encoding: str | None = None
    #: A workbook's sheet, or a zip's member.
    sheet: str | None = None
