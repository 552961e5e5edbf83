import re

import pytest

from helpers import run_example


@pytest.mark.slow
def test_the_demo_ends_by_naming_its_report(tmp_path):
    printed = run_example("demo.py --steps 20000", tmp_path)
    expected = (
        r"10\.696302.*saddle-point +0\.00% +shortfall 0\.00%"
        r".*held-heading +0\.00% +shortfall 100\.00%.*Help from the solver: none\."
        r".*PPO[^\n]* (shortfall [\d.]+% [^\n]*)\n"
    )
    verdict = re.search(expected, printed, re.DOTALL)[1]
    page = (tmp_path / printed.split()[-1]).read_text(encoding="utf-8")
    assert all(text in page for text in ("held-heading", verdict, "Worst witnesses"))
