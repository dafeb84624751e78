"""Make coastlines.json: lines of [longitude, latitude], from Natural Earth's public-domain 1:110m land.

Its one argument is land-110m.json of the npm package world-atlas 2.0.2, which holds that data as TopoJSON.
"""

import json
import sys
from pathlib import Path

import numpy as np

COASTLINES = Path(__file__).parents[1] / "core/ionocast/gnss/coastlines.json"

topology = json.loads(Path(sys.argv[1]).read_bytes())
scale, origin = topology["transform"]["scale"], topology["transform"]["translate"]
lines = [(np.cumsum(steps, axis=0) * scale + origin).round(2).tolist() for steps in topology["arcs"]]
content = {"credit": "Made with Natural Earth (public domain)", "lines": lines}
COASTLINES.write_text(json.dumps(content, separators=(",", ":")) + "\n")
