"""What every page must meet in Chromium: contrast in the dark, a phone's width, and paper's."""

import io

import numpy as np
from PIL import Image

PHONE = {"viewport": {"width": 390, "height": 800}, "has_touch": True, "is_mobile": True}
A4_TEXT_WIDTH = 688  # pixels, between the margins

_TEXT_COLOURS = """() => {
  const rgba = (colour) => colour.match(/[\\d.]+/g).map(Number);
  const found = [], walker = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT);
  while (walker.nextNode()) {
    const text = walker.currentNode.data.trim(), own = walker.currentNode.parentElement;
    if (!/\\w/.test(text) || !own.checkVisibility() || own.matches("title")) continue;
    const layers = [];
    for (let each = own; each; each = each.parentElement) {
      layers.unshift(rgba(getComputedStyle(each).backgroundColor));
    }
    const over = (under, [r, g, b, a = 1]) => [r, g, b].map((v, i) => a * v + (1 - a) * under[i]);
    const ink = getComputedStyle(own)[own instanceof SVGElement ? "fill" : "color"];
    found.push([text, rgba(ink).slice(0, 3), layers.reduce(over, [255, 255, 255])]);
  }
  return found;
}"""


def luminance(rgb):
    share = np.asarray(rgb) / 255
    linear = np.where(share <= 0.04045, share / 12.92, ((share + 0.055) / 1.055) ** 2.4)
    return linear @ (0.2126, 0.7152, 0.0722)


def contrast(one, other):
    """WCAG's ratio of two luminances."""
    return (np.maximum(one, other) + 0.05) / (np.minimum(one, other) + 0.05)


def faint_texts(page):
    """Those under WCAG's 4.5 against what lies behind them."""
    found = page.evaluate(_TEXT_COLOURS)
    assert found
    return [text for text, *both in found if contrast(*map(luminance, both)) < 4.5]


def painted(locator):
    """The luminance of each pixel as it is shown, which a forced darkening changes too."""
    return luminance(Image.open(io.BytesIO(locator.screenshot())).convert("RGB"))


def width_of(page):
    return page.evaluate("document.documentElement.scrollWidth")


def assert_fits_everywhere(page):
    assert faint_texts(page) == []
    page.emulate_media(color_scheme="dark")
    assert page.evaluate("getComputedStyle(document.body).backgroundColor") == "rgb(20, 24, 29)"
    assert faint_texts(page) == []
    assert "`" not in page.inner_text("main")
    page.set_viewport_size({"width": 390, "height": 800})
    page.wait_for_function("() => document.documentElement.scrollWidth <= 390", timeout=5000)
    page.emulate_media(media="print")
    page.set_viewport_size({"width": A4_TEXT_WIDTH, "height": 1000})
    assert width_of(page) <= A4_TEXT_WIDTH
    assert page.evaluate("getComputedStyle(document.body).backgroundColor") == "rgb(255, 255, 255)"
