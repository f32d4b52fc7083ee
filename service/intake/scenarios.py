"""Checks the scenarios of a batch as far as all of them are concerned, and encodes them."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Any

from deepen.data import parameter_of
from problems.errors import ProblemError
from problems.formats.reading import read_problem
from problems.formats.scenarios import LABEL_KEYS, UnreadRow, read_scenarios
from problems.limits import Limits
from problems.spelling import canonical
from service.storage.store import pack_scenarios

MOST_SCENARIOS = 100_000
_LONGEST_NAME = 200  # characters


def prepare_scenarios(source: Any, given: Any, limits: Limits) -> tuple[int, list[bytes]]:
    """Return the number of a batch's scenarios, and the scenarios packed for the store.

    `given` is a list of scenarios, or a CSV file as bytes or text. A fault in one scenario is left
    for its own result. A name that is wrong in all of several scenarios is an error at once.
    """
    section = next((v for k, v in source.items() if str(k).strip().lower() == "parameters"), None)
    parameters = dict.fromkeys(canonical(str(name).strip()) for name in section or ())
    if isinstance(given, str | bytes):
        content = given.encode(errors="replace") if isinstance(given, str) else given
        given = read_scenarios(content, parameters, limits)
    if not isinstance(given, list) or not 1 <= len(given) <= MOST_SCENARIOS:
        reason = f"must be a list of 1 to {MOST_SCENARIOS:,} scenarios"
        raise ProblemError(reason, "scenarios", hint='Write [{"volume": 50}, {"volume": 60}]')
    labels = [key for key in LABEL_KEYS if key not in parameters]
    for key in given[0] if len(given) > 1 and isinstance(given[0], Mapping) else ():
        is_unknown = parameter_of(key) not in parameters and key not in labels
        if is_unknown and all(isinstance(each, Mapping) and key in each for each in given):
            try:
                read_problem(source, limits, data={key: given[0][key]})
            except ProblemError as error:
                raise ProblemError(error.reason, "scenarios", hint=error.hint) from None
    return len(given), pack_scenarios(_encoded(each, labels) for each in given)


def _encoded(scenario: Any, labels: list[str]) -> tuple[str | None, str]:
    """Return a scenario's name, if it has one, and its data as JSON."""
    name = scenario.name if isinstance(scenario, UnreadRow) else None
    if isinstance(scenario, Mapping) and (key := next(filter(scenario.__contains__, labels), "")):
        name = str(scenario[key])
        scenario = {other: value for other, value in scenario.items() if other != key}
    return name and name[:_LONGEST_NAME], json.dumps(scenario)
