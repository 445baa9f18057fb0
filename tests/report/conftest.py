"""Runs to report on, and a browser to open their pages in."""

import base64
import functools
import io
import os
import re
import shutil
from urllib.parse import unquote

import h5py
import mrcfile
import numpy as np
import pytest
from matplotlib.image import imread

from smhdenoise.report.results import Results

#: A name that would act in HTML, in a template or in a shell, unless it is kept as text.
ODD_NAME = "<b id=made>é{{7*7}}&amp; it's $(echo x)"

_MIXED = ["-n", 300, "--box", 24, "--snr", 0.3, "--shift", 0.03, "--empty", 0.15]
_FEW = ["--landmarks", 4, "--no-volume"]
#: For each case, the flags of `simulate` and of `run`.
CASES = {
    "usual": ([*_MIXED, "--ctf"], _FEW),
    "halves": (
        [*_MIXED, "--halves"],
        [*_FEW, "--halves", "--method", "truncate", "--cutoff", 0.5],
    ),
    "states": (
        [*_MIXED, "--snr", 8, "--second-state", 0.3, "--preferred", 0.8],
        ["--landmarks", 4, "--modes", 1],
    ),
    "volumes": (
        ["-n", 500, "--box", 24, "--snr", 1, "--empty", 0.1, "--halves"],
        ["--landmarks", 0, "--halves", "--modes", 0],
    ),
    "micrographs": (
        ["-n", 400, "--box", 24, "--snr", 12, "--empty", 0.2, "--micrographs", 4],
        ["--landmarks", 4, "--modes", 0],
    ),
    "few": (["-n", 40, "--box", 24, "--snr", 1], ["--landmarks", 0]),
    "noise": (["-n", 200, "--box", 24, "--snr", 0], []),
    "bare": (["-n", 200, "--box", 24, "--snr", 1], ["--landmarks", 0, "--method", "wiener"]),
    "large": (["-n", 100, "--box", 100, "--snr", 0.1], _FEW),
}


@pytest.fixture(scope="session")
def odd_name():
    return ODD_NAME


@pytest.fixture(scope="session")
def run_of(cli, tmp_path_factory):
    """Gives the directory of a case's run. Do not change it.

    The bare case is a stack with an odd name, no pixel size and two faulty images.
    """

    @functools.cache
    def run(case):
        simulation, flags = CASES[case]
        directory = tmp_path_factory.mktemp(case)
        cli("simulate", "-o", directory, *simulation)
        source = directory / "particles.star"
        if case == "bare":
            images = mrcfile.read(directory / "particles.mrcs").copy()
            images[3], images[7] = np.nan, 1
            source = directory / f"{ODD_NAME}.mrcs"
            with mrcfile.new(source, np.zeros_like(images)) as file:
                file.data[:] = images
        cli("run", source, "-o", directory / "out", *flags)
        return directory / "out"

    return run


@pytest.fixture(scope="session")
def decoded():
    """Gives the pixels of a data URL, from 0 to 255."""
    return lambda url: 255 * imread(io.BytesIO(base64.b64decode(url.partition(",")[2])))


@pytest.fixture(scope="session")
def words():
    """Gives the text of a page."""
    return lambda html: " ".join(re.sub(r"<[^>]*>", " ", html[html.index("<main>") :]).split())


@pytest.fixture
def text_of(run_of, words):
    return lambda case: words((run_of(case) / "report.html").read_text("utf-8"))


@pytest.fixture
def results_of(run_of):
    return lambda case: Results(h5py.File(run_of(case) / "filtered.h5", locking=False))


@pytest.fixture
def copy_of(run_of):
    """Gives a copy in memory of a case's stage file."""
    return lambda case: h5py.File(io.BytesIO((run_of(case) / "filtered.h5").read_bytes()), "r+")


@pytest.fixture(scope="package")
def browser():
    absent = pytest.fail if os.environ.get("CI") else pytest.skip
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if not program:
        absent("needs chromium on the PATH")
    try:
        from playwright.sync_api import sync_playwright
    except ImportError:
        absent("needs the playwright package")
    with sync_playwright() as playwright:
        flags = ["--disable-gpu", "--disable-quic", "--disable-background-networking"]
        yield playwright.chromium.launch(executable_path=program, args=flags)


@pytest.fixture
def visit(browser):
    """Opens a report. The test fails if a page logs anything or asks for another file."""
    contexts, complaints = [], []

    def complain(event):
        complaints.append(str(event))

    def open_page(path, width=1280):
        viewport = {"width": width, "height": 900}
        contexts.append(browser.new_context(viewport=viewport, has_touch=width < 600, offline=True))
        page = contexts[-1].new_page()
        page.set_default_timeout(10_000)
        url = unquote(path.as_uri())
        page.on("console", complain)
        page.on("pageerror", complain)
        page.on("request", lambda request: unquote(request.url) == url or complain(request))
        page.goto(path.as_uri())
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert not complaints
