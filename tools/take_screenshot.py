"""Retake docs/dashboard.png from the demo. Run `python -m tools.take_screenshot` at the top of the checkout."""

import io
from pathlib import Path

from PIL import Image

from tests.support.browser import chromium, watched_page
from tests.support.processes import running

PICTURE = Path(__file__).parents[1] / "docs" / "dashboard.png"
GRIDS = 6  # before the storm front

with running("demo", "--port", 0, "--speed", 25) as demo:  # slow enough for a busy machine to keep up
    demo.wait_for_status("/readyz")
    demo.wait_for(lambda: demo.get("/v1/status").json()["sequence"] >= GRIDS, timeout_s=900)
    with chromium() as browser, watched_page(browser, demo.url) as page:
        page.locator("#map .colorbar").wait_for()
        page.locator("#map").click()
        page.locator("#point-terms .barlayer").wait_for()
        page.evaluate("() => { document.activeElement.blur(); scrollTo(0, 0); }")
        height = page.locator("#integrity").bounding_box()["y"] - 4
        shot = page.screenshot(full_page=True, clip={"x": 0, "y": 0, "width": 1440, "height": height})

Image.open(io.BytesIO(shot)).convert("RGB").quantize(256, Image.Quantize.FASTOCTREE).save(PICTURE, optimize=True)
print(PICTURE)
