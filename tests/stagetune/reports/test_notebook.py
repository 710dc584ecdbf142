import sys
from importlib import import_module
from types import SimpleNamespace

import pytest

from stagetune.reports import notebook
from stagetune.reports.page import report
from tests.stagetune.reports.stages import controller, scan, stage
from tuner.analysis.check import check


def test_the_registered_names_are_where_the_classes_are_defined(monkeypatch):
    registered = []
    formatter = SimpleNamespace(for_type_by_name=lambda module, name, _: registered.append((module, name)))
    shell = SimpleNamespace(display_formatter=SimpleNamespace(formatters={"text/html": formatter}))
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))
    notebook.register()
    assert registered
    assert all(getattr(import_module(module), name).__module__ == module for module, name in registered)


@pytest.mark.parametrize(
    ("item", "shown"),
    [
        (stage, "200 lines"),
        (scan, "707 nm"),
        (lambda: controller(("<x>",)), "&lt;x&gt;"),
        (lambda: check(controller(), stage()), "Stable"),
    ],
)
def test_results_show_as_small_tables(item, shown):
    html = notebook.as_html(item())
    assert shown in html
    assert len(html) < 20_000
    assert "<script" not in html


def test_a_report_shows_in_a_frame_of_its_own():
    html = report(scan())._repr_html_()
    assert html.startswith("<iframe srcdoc=")
    assert html.count("<") == 2
