"""The report: its geometry against exact measures, and its page in a real browser."""

import base64
import shutil

import numpy as np
import pytest
from scipy import sparse

from glpatch.mesh.elements import lagrange
from glpatch.mesh.grid import box_grid
from glpatch.mesh.space import Space
from glpatch.report.surfaces import section, skin, thinned
from support import DATA, SMALL, edited, process


def box_space(upper, counts, shape, degree):
    grid = box_grid(np.zeros(len(upper)), upper, counts, shape)
    shapes = lagrange(shape, 1).tabulate(0, lagrange(shape, degree).points)[0, ..., 0]
    nodes = (shapes @ grid.points[grid.cells]).round(9)
    points, dofmap = np.unique(nodes.reshape(-1, len(upper)), axis=0, return_inverse=True)
    return Space(grid, degree, 1, dofmap.reshape(len(grid.cells), -1), len(points))


def measures(surface, space):
    """Return the area of the triangles and the length of the lines."""
    points = surface.vertices @ np.pad(space.coordinates, [(0, 0), (0, 3 - space.grid.dimension)])
    a, b, c = points[surface.triangles.T]
    length = np.linalg.norm(np.subtract(*points[surface.lines.T]), axis=1).sum()
    return np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / 2, length


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("shape", ["tetrahedron", "hexahedron"])
def test_the_skin_and_sections_of_a_box(shape, degree):
    space = box_space([2, 3, 0.5], [2, 3, 2], shape, degree)
    assert measures(boundary := skin(space), space) == pytest.approx((17, 22))
    for axis, position, expected in [(0, 0.77, (1.5, 7)), (1, 1.0, (1, 5)), (2, 0.25, (6, 10))]:
        cut = section(space, boundary, axis, position)
        assert measures(cut, space) == pytest.approx(expected)
        np.testing.assert_allclose(cut.vertices @ space.coordinates[:, axis], position)


@pytest.mark.parametrize(("shape", "degree"), [("triangle", 2), ("quadrilateral", 1)])
def test_thinning_keeps_a_long_part_whole(shape, degree):
    space = box_space([100, 1], [120 // degree] * 2, shape, degree)
    fewer = thinned(skin(space), space.coordinates, 900)
    assert 900 < fewer.vertices.shape[0] < 1600
    assert measures(fewer, space) == pytest.approx((100, 202), rel=0.02)


def test_the_pictured_sensitivities_match_the_full_expansion(bench):
    pair = '[[correlation]]\nbetween = ["k", "c"]\nspearman = 0.5\n[domain]'
    study = bench.run(edited(SMALL, "[domain]", pair, "limit = 0.74", ""), "--tolerance", 1e-3)._study
    variances = []
    for region, degrees in zip(study.fields, study.influence.degrees, strict=True):
        exact = region.at_nodes(study.sensitivity(None))[..., 0]
        variances.append(exact @ region.weights)
        pictured = study.influence.alone(region.field, [1, 0]) / study.largest_variance
        np.testing.assert_allclose(pictured, [exact.max(axis=0), *exact[::-1]], atol=2e-3)
        terms = region.observed(sparse.eye_array(region.space.size, format="csr")).terms
        assert list(degrees) == [max(term.count(i) for term in terms) for i in range(3)]
    of_pair, of_r = np.max(variances, axis=0)
    assert of_r > of_pair and study.most_influential(2) == ["r", "k+c"]


ODD = '</script><img src=x onerror=\\"document.title=1\\"> $\\\\frac$ & é'
THIN_PLATE = f"""
title = "{ODD}"
variables.k = {{ law = "uniform", lower = 1, upper = 2 }}
[domain]
mesh = {{ box = [[0, 0, 0], [3, 4, 0.01]], cells = [3, 1, 1], shape = "hexahedron" }}
diffusion = 1
boundary = [{{ on = "xmin", value = 2 }}, {{ on = "xmax", flux = 1 }}]
[[patch]]
name = "{ODD}"
mesh = {{ box = [[1, 0, 0], [2, 4, 0.01]], cells = [2, 2, 2] }}
diffusion = "k"
[[quantity]]
name = "{ODD}"
point = [3, 0.5, 0.005]
limit = 4.8
"""


@pytest.fixture
def browser():
    webdriver = pytest.importorskip("selenium.webdriver")
    program, driver = shutil.which("chromium") or shutil.which("google-chrome"), shutil.which("chromedriver")
    if not program or not driver:
        pytest.skip("Chromium and its driver are not installed")
    options = webdriver.ChromeOptions()
    options.binary_location = program
    for flag in ("--headless=new", "--no-sandbox", "--disable-gpu", "--disable-background-networking"):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as opened:
        opened.implicitly_wait(60)
        yield opened


def show(browser, result, width):
    screen = {"width": width, "height": 900, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
    browser.get(result.with_suffix(".html").as_uri())
    browser.find_element("css selector", "body[data-drawn]")


def test_the_page_in_a_browser(bench, browser):
    from selenium.webdriver import ActionChains

    bench.run(THIN_PLATE)
    assert process("-m", "glpatch", "report", bench.output).stderr == ""
    odd = ODD.replace('\\"', '"').replace("\\\\", "\\")
    for width in (1200, 360):
        show(browser, bench.output, width)
        assert browser.title == odd and browser.find_element("tag name", "h3").text == odd
        headings = [heading.text for heading in browser.find_elements("tag name", "h2")]
        assert headings == ["Answers", "Inputs", "Fields", "The model", "The run"]
        event, probability = (cell.text for cell in browser.find_elements("tag name", "td")[:2])
        assert event == f"{odd} > 4.8" and float(probability) == pytest.approx(0.25, abs=0.01)
        assert browser.execute_script("return document.documentElement.scrollWidth") <= width
        assert browser.execute_script("return [...document.images].every((image) => image.naturalWidth)")
        assert browser.execute_script("return performance.getEntriesByType('resource')") == []

        # Point at the thin section across y, which is drawn stretched, left and right of its middle.
        mean = browser.find_element("css selector", "figure.field")
        readings = []
        for offset in (-30, 90):
            canvas = mean.find_elements("tag name", "canvas")[2]
            browser.execute_script("arguments[0].scrollIntoView({block: 'center'})", canvas)
            ActionChains(browser, duration=0).move_to_element_with_offset(canvas, offset, -30).perform()
            words = mean.find_element("class name", "reading").text.replace(",", "").split()
            value, x, z = float(words[0]), float(words[4]), float(words[7])
            assert value == pytest.approx(np.interp(x, [0, 1, 2, 3], [2, 3, 3.693, 4.693]), abs=0.02)
            assert words[2::3] == ["x", "z"] and z > 0.006
            readings.append(x)
        assert readings[0] < 1.5 < readings[1]

        picture = "return arguments[0].querySelector('canvas').toDataURL()"
        for label, option in [("Cut", "cut across y"), ("Part", f"patch {odd}")]:
            before = browser.execute_script(picture, mean)
            choices = mean.find_elements("css selector", f"[aria-label={label}] option")
            next(choice for choice in choices if choice.text == option).click()
            browser.execute_async_script("requestAnimationFrame(() => requestAnimationFrame(arguments[0]))")
            assert browser.execute_script(picture, mean) != before
        assert browser.get_log("browser") == []


DRAWN_WIDTH = """
const canvas = arguments[0];
const row = canvas.getContext("2d").getImageData(0, canvas.height / 3, canvas.width, 1).data;
return row.filter((value, i) => i % 4 == 3 && value).length * canvas.clientWidth / canvas.width;
"""


def test_the_page_of_a_thin_board_can_be_sent(bench, browser):
    shutil.copy(DATA / "answers/board.msh", bench.folder)
    bench.run((DATA / "answers/board.toml").read_text(), "--tolerance", 1e-3)
    bench.command("report", bench.output)
    for width in (1200, 360):
        show(browser, bench.output, width)
        assert browser.execute_script("return document.documentElement.scrollWidth") <= width
        plan = browser.find_elements("css selector", "figure.field canvas")[1]
        assert browser.execute_script(DRAWN_WIDTH, plan) > 200
    # The limits lie over 14 deviations above the chips' temperatures.
    assert browser.find_element("tag name", "table").text.count("under 1e-12") == 6
    sources = [image.get_attribute("src") for image in browser.find_elements("tag name", "img")]
    charts = "".join(base64.b64decode(source.split(",")[1]).decode() for source in sources)
    assert "10⁻³" in charts and "mathdefault" not in charts
