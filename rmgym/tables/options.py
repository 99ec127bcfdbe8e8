"""The settings that settle what a file leaves open."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from rmgym.core.params import Params


def _listed(given: Any) -> Any:
    return [name.strip() for name in given.split(",")] if isinstance(given, str) else given


#: Lets a list of columns be written as `a,b,c`.
COMMAS_MAKE_A_LIST = BeforeValidator(_listed)


class TableOptions(Params):
    decimal: Literal[".", ","] | None = None
    date_order: Literal["day-first", "month-first"] | None = None
    #: Whether a first row of numbers, such as pandas' 0, 1, 2, is a header.
    header: Annotated[bool, Field(strict=True)] | None = None
    encoding: str | None = None
    #: A workbook's sheet, or a zip's member.
    sheet: str | None = None
