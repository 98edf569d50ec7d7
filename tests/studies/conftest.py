import json

import pytest

from support.runs import bits


@pytest.fixture
def study_bits():
    """All of a `Study` or `Quantile` that the seed is to determine."""

    def of(outcome):
        fields = outcome.to_dict()
        for name in fields.keys() & {"results", "differences"}:
            fields[name] = {key: json.loads(bits(each)) for key, each in fields[name].items()}
        return bits(fields)

    return of
