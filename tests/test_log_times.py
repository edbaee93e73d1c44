"""A log's time, checked across all its rows and files."""

from datetime import UTC, datetime

import numpy as np
import pytest
from made_logs import load, study

from queuetune.studies import load_study

SIZES = 'time = "at"\nname = "web"\nsize = { ms = "1 ms" }'


def csv(stamps):
    return "at,ms\n" + "".join(f"{each},{100 + n}\n" for n, each in enumerate(stamps))


def two_files(folder, first, second, keys=SIZES):
    path = study(folder, first, keys)
    (folder / "log2").write_text(second)
    path.write_text(path.read_text().replace('"log"', '"log*"'))
    return path


@pytest.mark.parametrize(
    ("stamps", "seconds"),
    [
        (["Tue Mar  3 10:00:01 2026", "Tue Mar 10 10:00:02 2026"], 7 * 86_400 + 1),
        (["Tue Mar  3 10:00:01 UTC 2026", "Tue Mar 03 11:00:03 +0100 2026"], 2),
        (["[Tue Mar 03 10:00:01.250000 2026]", "[Tue Mar 03 10:00:02.000000 2026]"], 0.75),
        (["Mar  3 10:00:01", "Mar  3 10:00:04"], 3),
        (["03 Mar 10:00:01.500", "03 Mar 10:00:04.000"], 2.5),
        (["Dec 31 23:59:58", "Jan  1 00:00:03"], 5),
        (["Jan  1 00:00:03", "Dec 31 23:59:58"], 5),
        (["Feb 28 23:59:58", "Mar  1 00:00:03"], 5),
        (["Feb 29 23:59:58", "Mar  1 00:00:03"], 5),
    ],
)
def test_dates_of_ctime_and_syslog(tmp_path, stamps, seconds):
    assert load(tmp_path, csv(stamps), SIZES).workload.arrivals.tolist() == [0, seconds]


def test_dates_without_a_year_stay_together_across_files_and_columns(tmp_path):
    now = datetime.now(UTC).timestamp()
    for start in (now - 86_400, datetime(2025, 12, 31, tzinfo=UTC).timestamp()):
        days = [f"{datetime.fromtimestamp(start + n * 86_400, UTC):%b %d %T}" for n in range(5)]
        if any(each.startswith(("Feb 2", "Mar 0")) for each in days):
            continue  # only a file that has both sides shows whether there was a leap day
        trace = load_study(two_files(tmp_path, csv(days[:1]), csv(days[4:]))).workload
        assert trace.arrivals.tolist() == [0, 4 * 86_400]
        content = f"a,b,c\n{days[0]},{days[0]},{days[4]}\n"
        keys = 'name = "web"\ntime = "a"\nstarted = "b"\nfinished = "c"'
        assert np.allclose(load(tmp_path, content, keys).workload.sizes, 4 * 86_400)
