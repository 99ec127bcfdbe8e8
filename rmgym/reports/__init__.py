"""Results and the ways to show them: reports, variations, controls and a study's findings."""

from rmgym.reports.blocks import (
    Block,
    Heading,
    Table,
    Text,
    as_latex,
    as_markdown,
    as_text,
    number,
    write_csv,
)
from rmgym.reports.control_tables import Controls, controls_text, limits_text
from rmgym.reports.data import MAX_TRACED, OPTIMAL, Profile, Result, named_baselines
from rmgym.reports.findings import Check, Findings, Section, Settings
from rmgym.reports.report import SUFFIXES, Report, as_plain, refuse_scenario_file
from rmgym.reports.variation import Variation, words_for
