import base64
import html
import os
import re
import shutil
import warnings
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
import scipy.sparse
from playwright import sync_api

import npqn
from npqn._cli import main

import support

MARKUP = "<img src=x onerror=alert(1)>&amp;$a_$ 試料"


@pytest.fixture(scope="module")
def browser():
    with sync_api.sync_playwright() as playwright:
        found = shutil.which("chromium") or shutil.which("chromium-browser")
        if not (found or Path(playwright.chromium.executable_path).exists()):
            lack = pytest.fail if os.environ.get("NPQN_NEEDS_BROWSER") else pytest.skip
            lack("no Chromium: run `playwright install chromium`")
        yield playwright.chromium.launch(executable_path=found)


def standing_out(path):
    return re.findall(r'<td class="text name">(.*?)<', path.read_text("utf-8"))


def test_a_browser_shows_the_report_with_nothing_but_the_file(browser, tmp_path):
    raw = npqn.datasets.dye_mixtures(12, 2)
    raw.values[4] += 0.2 * np.random.default_rng(0).standard_normal(raw.shape[1:])
    names = [*raw.labels[0][:4], MARKUP, "\x07", *raw.labels[0][6:]]
    X = npqn.prepare.remove_scatter(
        npqn.LabeledTensor(raw.values, raw.dims, [names, *raw.labels[1:]])
    )
    scan = npqn.scan_ranks(X, [1, 2], n_starts=1, nonnegative=True)
    npqn.report(path := tmp_path / "study.html", X, scan)
    page, requests, faults = browser.new_page(), [], []
    page.on("request", lambda request: requests.append(request.url))
    for event in "console", "pageerror", "dialog":
        page.on(event, lambda fault: faults.append(fault))
    page.goto(path.as_uri())
    assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]
    assert faults == []
    widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
    assert len(widths) == 5 + 2 * 3 + 1 + 3 * 3
    assert min(widths) > 0
    assert page.locator("script").count() == 0
    assert page.locator("td.name").first.inner_text() == MARKUP
    text = page.inner_text("body")
    assert scan.reason in text
    assert "npqn.scan_ranks(X, [1, 2], n_starts=1, nonnegative=True)" in text
    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


@pytest.mark.parametrize(
    ("shape", "fit", "convert"),
    [
        ((20, 9), npqn.cp, np.asarray),
        ((20, 5, 6, 4), npqn.cp, np.asarray),
        ((20, 9, 8), npqn.tucker, np.asarray),
        ((20, 9, 8), npqn.cp, scipy.sparse.coo_array),
        ((20, 9, 8), npqn.hosvd, scipy.sparse.coo_array),
        (
            (20, 9, 8),
            lambda X, rank: npqn.tucker(X, rank, modes=[1, 2]),
            scipy.sparse.coo_array,
        ),
    ],
)
def test_any_result_is_reported_with_its_outlier(shape, fit, convert, tmp_path):
    X, rng = (
        support.cp_array(support.planted(shape, 2, 0, "random")),
        np.random.default_rng(0),
    )
    X += np.where(np.arange(20) == 7, 0.05, 0.002).reshape(
        -1, *[1] * (X.ndim - 1)
    ) * rng.normal(size=shape)
    model = fit(convert(X), 2)
    npqn.report(path := tmp_path / "model.html", convert(X), model)
    assert standing_out(path)[0] == "7"
    error = support.relative_error(X[7], model.to_array()[7])
    assert f">7</td><td>{error:.3g}<" in path.read_text("utf-8")


def test_doubts_come_first(tmp_path):
    X = npqn.datasets.dye_mixtures(5, 2)
    npqn.report(
        path := tmp_path / "model.html", X, model := npqn.cp(X, 3, max_iter=0, tol=0)
    )
    first = path.read_text("utf-8").partition("<h2")[0]
    assert "ridges of scattered light" in first
    assert model.message[:15] in first


def test_the_model_of_a_matrix_is_said_not_to_be_unique(tmp_path):
    X = support.collinear()[0]
    npqn.report(path := tmp_path / "model.html", X, npqn.cp(X, 2))
    assert "not unique" in path.read_text("utf-8").partition("<h2")[0]


def test_samples_are_ranked_by_relative_error_and_by_size(tmp_path):
    rng, factors = np.random.default_rng(0), support.planted((20, 9, 8), 2, 0, "random")
    factors[0] += 0.5
    factors[0][[4, 5, 6, 7]] *= [[100], [1e-3], [1e-2], [1e-1]]
    X = support.cp_array(factors)
    X += 0.01 * np.sqrt(X) * rng.standard_normal(X.shape)
    npqn.report(path := tmp_path / "model.html", X, model := npqn.cp(X, 2))
    page, squares = path.read_text("utf-8"), np.sum((X - model.to_array()) ** 2, (1, 2))
    ranked = list(map(int, re.findall(r'<td class="text label">(.*?)<', page)))
    assert ranked[::2] == list(np.argsort(-squares / np.sum(X**2, (1, 2)))[:5])
    assert ranked[1::2] == list(np.argsort(-squares)[:5])
    assert re.findall(r"<h3>Sample (\d+)", page) == ["5", "6", "7"]


def test_the_report_tells_the_preparation_and_undoes_the_scaling(tmp_path):
    X = 1000 * support.cp_array([np.arange(1.0, size)[:, None] for size in (7, 4, 3)])
    scaled = npqn.prepare.scale(X, 0)
    npqn.report(path := tmp_path / "model.html", scaled, npqn.cp(scaled, 1))
    page = path.read_text("utf-8")
    assert f"<li>{scaled.preparation[0]}</li>" in html.unescape(page)
    (source,) = re.findall(r'base64,([^"]*)" alt="Component 0: In each sample', page)
    ticks = re.findall(r">([\d.]+)</text>", base64.b64decode(source).decode())
    assert max(map(float, ticks)) == pytest.approx(X.max(), rel=0.2)


def test_no_setting_is_changed_even_for_a_moment(tmp_path, monkeypatch):
    X = npqn.LabeledTensor(support.collinear((6, 7, 8), 1), ("sample", MARKUP, "b"))
    scan = npqn.scan_ranks(X, [1], n_starts=2)
    npqn.report(
        first := tmp_path / "first.html", X, scan
    )  # which imports all that it needs
    plt.close(plt.figure())  # and pyplot chooses its backend

    def refuse(*arguments, **keywords):
        raise AssertionError("this changes the whole process")

    with monkeypatch.context() as patch:
        for name in "catch_warnings", "filterwarnings", "simplefilter":
            patch.setattr(warnings, name, refuse)
        patch.setattr(matplotlib.RcParams, "__setitem__", refuse)
        npqn.report(second := tmp_path / "second.html", X, scan)
        plt.close(npqn.plot.factors(scan.results[1]))
        plt.close(npqn.plot.ranks(scan))
    assert first.read_bytes() == second.read_bytes()


def test_a_thousand_samples_make_a_small_file(tmp_path):
    X = npqn.prepare.remove_scatter(npqn.datasets.dye_mixtures(1000, 4))
    npqn.report(path := tmp_path / "model.html", X, npqn.cp(X, 4, nonnegative=True))
    assert path.stat().st_size < 2e6


def test_the_raw_port_surveys_outliers_are_found(tmp_path):
    source, path = support.data_file("port_survey.npz"), tmp_path / "port.html"
    line = f"cp {source} --rank 4 --nonnegative --scatter 15 --scale sample --report {path}"
    assert main(line.split()) == 0
    found = set(map(int, standing_out(path)))
    assert {*range(109, 114), *range(185, 189)} <= found
    assert len(found) < 20


def test_bad_input_leaves_no_file(tmp_path):
    model = npqn.cp(X := support.collinear(), 2)
    for name, data, result, cause in [
        ("a.pdf", X, model, "must end in .html"),
        ("a.html", X[1:], model, "the model has shape"),
        ("a.html", X, tuple(model), "not a tuple"),
    ]:
        with pytest.raises((ValueError, TypeError), match=cause):
            npqn.report(tmp_path / name, data, result)
    assert list(tmp_path.iterdir()) == []
