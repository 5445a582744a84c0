"""Draw the two pictures of the README and the tutorial again, from the simulated storm."""

from pathlib import Path

import xsop

here = Path(__file__).parent
ds = xsop.tutorial.open_dataset("storm", quiet=True)
ds.sop.chart().sop.plot().figure.savefig(here / "chart.png", dpi=90)
times = ["2024-07-01T12:00", "2024-07-01T14:20", "2024-07-01T16:40"]
axes = ds.sop.chart(tile=16, scope="any", lam=0.5).sop.plot(at=times, field=ds)
axes[0].figure.savefig(here / "tiles.png", dpi=90)
