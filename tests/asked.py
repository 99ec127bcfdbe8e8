"""Answering a reader's questions as a user would, by pasting what is offered."""

import shlex

import pytest

from rmgym.cli.shared import changes_from
from rmgym.core import Question
from rmgym.scenarios import load_scenario


def offers_in(message):
    """Return the settings of each command in a message, as the command line would read them."""
    commands = [shlex.split(line) for line in str(message).splitlines() if " --set " in line]
    return [
        changes_from([words[k + 1] for k, word in enumerate(words) if word == "--set"])
        for words in commands
    ]


def asked(path, changes=None, match=None):
    """Return the offers of the question that a file must raise."""
    with pytest.raises(Question, match=match) as refusal:
        load_scenario(path, changes)
    return offers_in(refusal.value)


def pasting(path, changes=None, choose=lambda offers: offers[0]):
    """Return the scenario that pasting leads to, and the questions on the way."""
    questions = []
    for _ in range(5):
        try:
            return load_scenario(path, changes), questions
        except Question as question:
            questions.append(str(question))
            if not question.offers:
                raise
            changes = choose(offers_in(question))
    raise AssertionError(questions)
