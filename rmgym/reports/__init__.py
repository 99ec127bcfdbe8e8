"""Results and the ways to show them: reports, variations, controls and a study's findings."""

from rmgym.reports.blocks import Block, Heading, Table, Text, as_latex, as_markdown, as_text, number
from rmgym.reports.control_tables import controls_text, limits_text
from rmgym.reports.controls import Controls
from rmgym.reports.data import MAX_TRACED, OPTIMAL, Profile, Result, named_baselines
from rmgym.reports.findings import Check, Findings, Section, Settings
from rmgym.reports.report import Report
from rmgym.reports.saving import SUFFIXES, as_plain, refuse_scenario_file, write_csv
from rmgym.reports.variation import Variation, words_for
