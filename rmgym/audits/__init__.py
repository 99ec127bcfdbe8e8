"""Worst cases, misreports and lotteries."""

from rmgym.audits.auditor import audit
from rmgym.audits.lotteries import Lottery, lottery
from rmgym.audits.worst_case import Audit
