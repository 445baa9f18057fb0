"""The page as Chromium shows it. `visit` also checks for console messages and requests."""

import json
import shlex
import shutil

import pytest
import starfile

#: Whatever is drawn beyond the page's sides, and any text too small to read.
MISFITS = """() => [...document.querySelectorAll("main *:not(svg svg *)")].filter((element) => {
  const { left, right, width } = element.getBoundingClientRect();
  const small = parseFloat(getComputedStyle(element).fontSize) < 11;
  return width && (left < 0 || right > document.documentElement.clientWidth || small);
}).map((element) => element.outerHTML.slice(0, 80))"""


def count(page, side):
    return int(page.inner_text(f"#{side} .count").replace(",", ""))


def shown_scores(page, side):
    return page.eval_on_selector_all(f"#{side} .pair", "all => all.map((p) => +p.dataset.score)")


def point_at(page, score):
    """The place of a score on the histogram, in the window."""
    page.locator("#histogram").scroll_into_view_if_needed()
    box = page.locator("#histogram").bounding_box()
    return {"x": box["x"] + score * box["width"], "y": box["y"] + box["height"] / 2}


@pytest.mark.parametrize("case", ["usual", "halves", "noise", "bare", "states", "volumes"])
def test_the_page_is_whole_and_fits_a_desktop_and_a_phone(visit, run_of, case):
    page = visit(run_of(case) / "report.html")
    page.evaluate("document.querySelectorAll('details').forEach((one) => (one.open = true))")
    for width in (1280, 375):
        page.set_viewport_size({"width": width, "height": 900})
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert page.evaluate(MISFITS) == []
    widths = "all => all.map((image) => image.naturalWidth)"
    assert set(page.eval_on_selector_all("section:not(#volume) img", widths)) == {24}
    pictures = page.eval_on_selector_all("#volume img", widths)
    assert len(pictures) == {"states": 14 + 18, "volumes": 9}.get(case, 0)
    assert all(pictures)
    assert not {"None", "nan", "inf"} & set(page.inner_text("main").split())


def test_the_verdict_repeats_the_summary(visit, run_of):
    estimated = json.loads((run_of("usual") / "summary.json").read_text())["estimated"]
    page = visit(run_of("usual") / "report.html")
    gain, _, junk, _ = page.locator(".tiles .value").all_inner_texts()
    assert gain == f"{estimated['gain_over_input_db']:+.1f} dB"
    assert junk == f"{100 * estimated['junk_share']:.1f} %"
    shares = [float(text[:-2]) for text in page.locator(".views figcaption span").all_inner_texts()]
    assert shares == sorted(shares, reverse=True)
    assert sum(shares) == pytest.approx(100, abs=0.3)


def test_the_scale_bar_is_as_long_as_it_says(visit, run_of):
    image = visit(run_of("usual") / "report.html").locator(".image:has(.scale)").first
    bar = image.locator(".scale")
    assert bar.inner_text() == "100 Å"  # a simulated box is 320 Å wide
    share = bar.bounding_box()["width"] / image.bounding_box()["width"]
    assert share == pytest.approx(100 / 320, abs=0.005)


def test_a_dragged_threshold_agrees_with_its_command(visit, run_of, cli, tmp_path, odd_name):
    directory = tmp_path / odd_name
    shutil.copytree(run_of("usual"), directory)
    cli("report", directory / "filtered.h5", "-o", directory / "report.html", "--overwrite")
    page = visit(directory / "report.html")
    assert page.locator("#made").count() == 0
    counts = set()
    for old, new in [(0.5, 0.2), (0.2, 0.81), (0.81, 0)]:
        page.mouse.move(**point_at(page, old))
        page.mouse.down()
        page.mouse.move(**point_at(page, new), steps=3)
        page.mouse.up()
        program, *arguments = shlex.split(page.inner_text("#command"))
        assert (program, float(arguments[-1])) == ("smhdenoise", new)
        cli(*arguments, "--overwrite")
        kept = starfile.read(directory / "kept.star")["particles"]["rlnParticleFigureOfMerit"]
        assert (count(page, "kept"), count(page, "dropped")) == (len(kept), 300 - len(kept))
        assert min(shown_scores(page, "kept")) >= new > max(shown_scores(page, "dropped") or [-1])
        assert set(shown_scores(page, "kept")) <= set(kept.round(6))
        counts.add(len(kept))
    assert len(counts) > 1


def test_the_keyboard_moves_the_threshold(visit, run_of):
    page = visit(run_of("usual") / "report.html")
    assert len(shown_scores(page, "dropped")) == len(shown_scores(page, "kept")) == 6
    page.press("#threshold", "ArrowRight")
    assert page.inner_text("#command").endswith(" --min-score 0.51")
    assert page.is_hidden("#nothing")
    page.press("#threshold", "End")
    assert count(page, "kept") == 0
    assert page.is_visible("#nothing")


def test_a_finger_moves_the_threshold(visit, run_of):
    page = visit(run_of("usual") / "report.html", width=375)
    touch = page.context.new_cdp_session(page)
    for kind, scores in [("Start", [0.5]), ("Move", [0.6]), ("Move", [0.75]), ("End", [])]:
        points = [point_at(page, score) for score in scores]
        touch.send("Input.dispatchTouchEvent", {"type": f"touch{kind}", "touchPoints": points})
    page.wait_for_selector("#command:has-text('--min-score 0.75')")
    assert page.inner_text(".handle") == "0.75"


def test_copy_takes_the_whole_command(visit, run_of):
    page = visit(run_of("usual") / "report.html")
    page.context.grant_permissions(["clipboard-read", "clipboard-write"])
    page.click("#copy")
    page.wait_for_selector("#copy:has-text('Copied')")
    assert page.evaluate("navigator.clipboard.readText()") == page.inner_text("#command")


def test_a_modes_commands_keep_what_the_page_says(visit, run_of, cli, tmp_path, odd_name):
    directory = tmp_path / odd_name
    shutil.copytree(run_of("states"), directory)
    cli("report", directory / "filtered.h5", "-o", directory / "report.html", "--overwrite")
    page = visit(directory / "report.html")
    page.context.grant_permissions(["clipboard-read", "clipboard-write"])
    assert page.locator("#made").count() == 0
    sides = []
    for box, side in zip(page.locator(".mode .command").all(), ("low", "high"), strict=True):
        box.locator("button").click()
        box.locator("button:has-text('Copied')").wait_for()
        cli(*shlex.split(page.evaluate("navigator.clipboard.readText()"))[1:])
        sides.append(starfile.read(directory / f"mode1_{side}.star")["particles"]["smhMode1"])
        assert len(sides[-1]) == int(box.locator(".count").inner_text())
    assert sides[0].max() < sides[1].min()
    assert sum(map(len, sides)) == count(page, "kept")


def test_names_stay_text(visit, run_of, odd_name):
    page = visit(run_of("bare") / "report.html")
    assert page.locator("#made").count() == 0
    assert page.inner_text(".subject b") == f"{odd_name}.mrcs"
    assert page.title().startswith(odd_name)
    pair = page.locator(".pair").first
    index, _, stack = pair.get_attribute("title").partition("@")
    assert int(index) == int(pair.get_attribute("data-row"))
    assert stack.endswith(f"{odd_name}.mrcs")
