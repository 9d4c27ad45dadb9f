import os

import pytest

from ecgcodec.testing import all_checks

EXAMPLES = int(os.environ.get("ECGCODEC_EXAMPLES", "10"))


@pytest.mark.parametrize("check", all_checks(), ids=str)
def test_plugin_keeps_its_promise(check):
    check.run(EXAMPLES)
