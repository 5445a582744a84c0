"""Progress shows where someone is watching, and only for steps that take a while."""

import sys
import threading

from xsop import progress


def test_a_terminal_hears_of_long_steps_alone(monkeypatch, capsys):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setattr(progress, "monotonic", iter([0, 0.5, 0, 2, 8]).__next__)
    for label in ("Short", "Long"):
        with progress.bar(label, 40) as advance:
            advance(10)
    first, last = capsys.readouterr().err.split("\r")[1:]
    assert first.rstrip() == "Long [######------------------] 25%, 10 of 40, 0:00:06 left"
    assert last.endswith("\n")


def test_a_step_that_cannot_count_is_named_unless_progress_is_off(monkeypatch):
    lines, heard = [], threading.Event()
    monkeypatch.setattr(progress, "_PATIENCE", 0)
    monkeypatch.setattr(progress, "_screen", lambda: lambda line, _: (lines.append(line), heard.set()))
    with progress.busy("Quiet", False), progress.busy("Listing"):
        heard.wait(30)
    assert lines == ["Listing ..."]
