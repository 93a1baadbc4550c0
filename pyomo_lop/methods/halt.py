"""How a method gives up."""

from __future__ import annotations

from pyomo_lop.result import Status


class Halt(Exception):
    """A method can go no further: INFEASIBLE, UNBOUNDED or FAILURE. Only the driver declares success."""

    def __init__(self, status: Status, reason: str) -> None:
        super().__init__(reason)
        self.status = status
        self.reason = reason
