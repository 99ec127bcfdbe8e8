"""The place from which studies in other packages first imported these."""

from rmgym.reports.findings import Check, Findings, Section, Settings

__all__ = ["Check", "Findings", "Section", "Settings"]
