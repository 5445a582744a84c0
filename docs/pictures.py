"""Draw the pictures of the README and the tutorial again, from the simulated radars. It needs Chromium."""

import io
import shutil
import tempfile
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

import xsop

here = Path(__file__).parent
ds = xsop.tutorial.open_dataset("radar", quiet=True)
audit = ds.sop.audit().compute()
with tempfile.TemporaryDirectory() as folder, sync_playwright() as driver:
    audit.sop.report(page_file := Path(folder, "audit.html"), field=ds)
    browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=["--disable-background-networking"])
    page = browser.new_page(viewport={"width": 1100, "height": 1500})
    page.goto(page_file.as_uri())
    Image.open(io.BytesIO(page.screenshot())).convert("RGB").quantize(dither=0).save(here / "report.png", optimize=True)

sound = ds.sel(time=audit.sop.flags() == 0).sel(time=slice("2024-07-02"))
chart = sound.sop.chart(statistic="tau_hat", ties="drop", baseline=slice(None), assurance=0.9)
ds.sel(time="2024-07-03").sop.chart(resume=chart).sop.plot().figure.savefig(here / "chart.png", dpi=90)

storm = xsop.tutorial.open_dataset("storm", quiet=True)
times = ["2024-07-01T12:00", "2024-07-01T14:20", "2024-07-01T16:40"]
axes = storm.sop.chart(tile=16, scope="any", lam=0.5).sop.plot(at=times, field=storm)
axes[0].figure.savefig(here / "tiles.png", dpi=90)
