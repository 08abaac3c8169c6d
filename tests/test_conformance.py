"""docs/conformance.md stays true as tests are renamed."""

import re

from harness.server import ROOT


def test_every_test_that_the_conformance_page_names_exists():
    sources = [*ROOT.glob("tests/test_*.py"), *ROOT.glob("*/tests/**/*.rs")]
    defined = {name for path in sources for name in re.findall(r"\b(?:def|fn) (\w+)", path.read_text())}
    named = set(re.findall(r"`((?:[a-z0-9]+_){3,}[a-z0-9]+)`", (ROOT / "docs/conformance.md").read_text()))
    assert len(named) > 100
    assert named - defined == set()
