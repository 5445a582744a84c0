"""The manual: its Python examples run as they stand, and its install lines are current."""

import doctest
import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

from xsop.options import EXTRAS, install_line

ROOT = Path(__file__).parents[1]
EXAMPLE = re.compile(r"(<!-- not run: needs [^\n]*-->\n+)?^```python\n(.*?)^```$", re.MULTILINE | re.DOTALL)
PAGES = [
    page for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))) if "```python" in page.read_text("utf-8")
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_of_a_page_run_in_order(page, tmp_path, monkeypatch, request):
    blocks = [code for excused, code in EXAMPLE.findall(page.read_text("utf-8")) if not excused]
    if re.search(r'open_dataset\("(?!storm"|radar")', "".join(blocks)):
        monkeypatch.setenv("XSOP_DATA", str(request.getfixturevalue("shared") / "data"))
    monkeypatch.chdir(tmp_path)
    names, runner = {}, doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    for code in blocks:
        if code.startswith(">>>"):
            examples = doctest.DocTestParser().get_doctest(code, names, page.name, str(page), 0)
            assert runner.run(examples, clear_globs=False).failed == 0
            names = examples.globs
        else:
            exec(compile(code, str(page), "exec"), names)
        plt.close("all")


def test_the_manual_has_the_line_of_each_extra_and_never_asks_pypi_for_xsop():
    pages = [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("notebooks/*.ipynb")]
    text = "".join(page.read_text("utf-8") for page in pages).replace('\\"', '"')  # notebooks escape their quotes
    assert set(re.findall(r'`(pip install "[^`]*>=[^`]*)`', text)) == {install_line(extra) for extra in EXTRAS}
    assert re.findall(r"""pip install ['"]?xsop(?:\[[\w,]+\])?['"`\n]""", text) == []
