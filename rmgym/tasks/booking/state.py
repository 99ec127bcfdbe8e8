"""The public state of a batch of booking episodes."""

from typing import Annotated, NamedTuple

from rmgym.core import Array, Bools, Floats, Ints
from rmgym.tasks.common import REQUEST


class BookingState(NamedTuple):
    #: The one that waits for an answer.
    request: Annotated[Array, REQUEST]
    step: Ints
    remaining: Annotated[Floats, "resources"]
    sold: Annotated[Floats, "products"]
    #: It counts the waiting request too.
    seen: Annotated[Ints, "products"]
    #: The units of those requests; kept only where they are divisible.
    asked: Annotated[Floats, "divisible_products"]
    #: Whether the request may be rejected, and whether it may be accepted.
    allowed: Annotated[Bools, "answers"]
