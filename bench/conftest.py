import time

import pytest

import report

TABLES = {}


def pytest_addoption(parser):
    parser.addoption("--tiny", action="store_true", help="only exercise the benchmarks")
    parser.addoption("--write-docs", action="store_true", help="update docs/performance.md")


def pytest_configure(config):
    if config.getoption("--tiny") and config.getoption("--write-docs"):
        raise pytest.UsageError("the figures of --tiny are not for the docs")
    config.addinivalue_line("filterwarnings", "ignore")  # the peers have many


@pytest.fixture
def tiny(request, monkeypatch):
    if request.config.getoption("--tiny"):
        monkeypatch.setattr("peers.PATIENCE", 0)
        monkeypatch.setattr("peers.SETTLE", 0)
        monkeypatch.setattr("peers.CUT_OFF", 0.2)
        return True
    return False


@pytest.fixture
def ours(benchmark, tiny):
    """Time npqn: the median seconds of a call, and what it returned."""

    def measure(function, rounds=9):
        # Half a second of calls wakes our threads, and lets the peers' go to sleep.
        until = time.perf_counter() + (0 if tiny else 0.5)
        while time.perf_counter() < until:
            function()
        value = benchmark.pedantic(function, rounds=1 if tiny else rounds)
        return benchmark.stats.stats.median, value

    return measure


@pytest.fixture
def record(benchmark):
    """Add a row to one of the report's tables."""

    def add(table, **row):
        benchmark.extra_info.update(row)
        TABLES.setdefault(table, []).append(row)

    return add


def pytest_terminal_summary(terminalreporter, config):
    sections = report.sections(TABLES)
    if not config.getoption("--tiny"):  # its figures mean nothing
        for name, text in sections.items():
            terminalreporter.write(f"\n{name}\n\n{text}\n")
    if config.getoption("--write-docs"):
        report.write(sections)
    elif "solution" in sections:
        report.chart(sections["solution"])  # so that --tiny exercises it
