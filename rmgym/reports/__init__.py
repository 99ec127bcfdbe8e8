"""A Report, and then its tables, page and plots."""

from rmgym.reports.findings import Check, Findings, Section, Settings
from rmgym.reports.report import Report
from rmgym.reports.variation import Variation

__all__ = ["Check", "Findings", "Report", "Section", "Settings", "Variation"]
