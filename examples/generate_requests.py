"""Write generated_requests.csv: ten minutes of made-up traffic, with bursts of uploads."""

from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

SECONDS = 600
START = datetime(2026, 1, 5, 9, 0)

rng = np.random.default_rng(1)
pages = rng.uniform(0, SECONDS, 2400)
uploads = np.concatenate([at + rng.uniform(0, 3, 20) for at in rng.uniform(0, SECONDS - 3, 30)])
rows = [(at, "page", rng.gamma(2, 25)) for at in pages]
rows += [(at, "upload", rng.lognormal(5.5, 0.7)) for at in uploads]
lines = [
    f"{(START + timedelta(seconds=at)).isoformat(timespec='milliseconds')}Z,{route},{cpu_ms:.1f}\n"
    for at, route, cpu_ms in sorted(rows)
]
path = Path(__file__).with_name("generated_requests.csv")
path.write_text("timestamp,route,cpu_ms\n" + "".join(lines))
