"""What the kernels need of numba."""

from xsop.kernels import compile


def test_numba_still_has_the_undocumented_options_that_make_kernels_quick():
    assert compile.known_options() == compile.UNDOCUMENTED


def test_an_option_that_numba_lacks_is_left_out(monkeypatch):
    monkeypatch.setitem(compile.UNDOCUMENTED, "withdrawn", True)
    assert "withdrawn" not in compile.known_options()
