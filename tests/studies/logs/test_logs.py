import gzip
import io
import json
import random
import tomllib
import zipfile
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import polars as pl
import pytest
import xlsxwriter
from damage import ROUNDS, mutated
from places import EXAMPLES

from queuetune.models import InputError
from queuetune.studies import load_study, starter_study
from queuetune.studies.files.quantities import parse_duration, parse_rate
from queuetune.studies.logs.containers import binary, delimited, packing

START = datetime(2026, 3, 14, 11, 59, 58)
JOBS = [(0.0, "café", 12.5), (1.25, "B", 1234.5), (1.25, "café", 0.0), (3.0, "one", 7.0)]
STUDY = '[[logs]]\npath = "log"\ntime = "at"\nclass = "kind"\nsize = { ms = "1 ms" }\n'


def moment(seconds):
    return START + timedelta(seconds=seconds)


def text(stamp=lambda t: t.isoformat(), number=str, mark=",", jobs=JOBS):
    rows = [("at", "kind", "ms"), *((stamp(moment(t)), name, number(ms)) for t, name, ms in jobs)]
    return "".join(mark.join(map(str, row)) + "\n" for row in rows)


def records():
    return [{"at": moment(t).isoformat(), "kind": name, "ms": ms} for t, name, ms in JOBS]


def frame():
    return pl.DataFrame(records()).with_columns(pl.col("at").str.to_datetime())


def written(write):
    write(file := io.BytesIO())
    return file.getvalue()


def workbook(file, far=False):
    with xlsxwriter.Workbook(file, {"default_date_format": "yyyy-mm-dd hh:mm:ss.000"}) as book:
        book.add_worksheet("Notes").write(0, 0, "exported")
        sheet = book.add_worksheet("Requests")
        sheet.write(1, 1, "March")
        for row, cells in enumerate([("at", "kind", "ms"), *frame().rows()], start=3):
            sheet.write_row(row, 1, cells)
        if far:
            sheet.write(1_000_000, 16_000, "x")


def load(tmp_path, content, extra="", study=STUDY):
    (tmp_path / "log").write_bytes(content if isinstance(content, bytes) else content.encode())
    (tmp_path / "s.toml").write_text(study + extra, encoding="utf-8")
    return load_study(tmp_path / "s.toml")


def jobs_of(study):
    trace = study.workload
    names = (trace.names[k] for k in trace.classes)
    return sorted(zip(trace.arrivals.round(4), names, (1000 * trace.sizes).round(6), strict=True))


def zoned(t):
    return t.replace(tzinfo=UTC).astimezone(timezone(timedelta(minutes=30 * t.second % 90 - 60)))


def epoch(t):
    return t.replace(tzinfo=UTC).timestamp()


SAME = {
    "tabs": text(mark="\t"),
    "bars": text(mark="|"),
    "spaces": text(mark=" "),
    "padded": text(mark=" , "),
    "semicolons": text(number=lambda n: str(n).replace(".", ","), mark=";"),
    "grouped by dots": text(number=lambda n: f"{n:,}".translate({44: 46, 46: 44}), mark=";"),
    "grouped by commas": text(number=lambda n: f'"{n:,}"'),
    "grouped by spaces": text(number=lambda n: f"{n:,}".replace(",", "\u202f")),
    "units": text(number=lambda n: f"{n}ms" if n < 100 else f"{n / 1000} s"),
    "clock durations": text(number=lambda n: f"0:00:{n / 1000:07.4f}"),
    "mark": text().encode("utf-8-sig"),
    "utf-16": text().encode("utf-16"),
    "utf-16 with no mark": text().encode("utf-16-be"),
    "code page": text().encode("cp1252"),
    "decomposed": text().replace("é", "e\u0301"),
    "returns": text().replace("\n", "\r"),
    "windows": text().replace("\n", "\r\n"),
    "title": '"Report, March\n\nsep=,\n,,\n' + text().replace("\n", "\n\n,,\n"),
    "headers": text().replace("at,kind,ms", " AT ,Kind, Ms"),
    "trailing separators": text(number=lambda n: f"{n},"),
    "unsorted": text(jobs=JOBS[::-1]),
    "zones": text(lambda t: zoned(t).isoformat()),
    "common log dates": text(lambda t: zoned(t).strftime("[%d/%b/%Y:%H:%M:%S.%f %z]")),
    "day first": text(lambda t: t.strftime("%d/%m/%Y %H:%M:%S.%f")),
    "month first": text(lambda t: t.strftime("%m/%d/%y %I:%M:%S.%f %p")),
    "dotted": text(lambda t: t.strftime("%d.%m.%Y %H:%M:%S,%f"), mark=";"),
    "words": text(lambda t: t.strftime('"%a, %d %B %Y %H:%M:%S.%f GMT"')),
    "compact": text(lambda t: t.strftime("%Y%m%dT%H%M%S.%fZ")),
    "epoch": text(epoch),
    "epoch with a comma": text(lambda t: str(epoch(t)).replace(".", ","), mark=";"),
    "nanoseconds": text(lambda t: round(epoch(t) * 1000) * 10**6),
    "run together": text(lambda t: t.strftime("%Y%m%d%H%M%S%f")[:-3]),
    "gzip": gzip.compress(text().encode()),
    "lines": "\n\n".join(map(json.dumps, records())),
    "array": json.dumps(records(), indent=1),
    "wrapped array": json.dumps({"count": 4, "requests": records()}),
    "parquet": written(frame().write_parquet),
    "xlsx": written(workbook),
}


@pytest.mark.parametrize("form", SAME)
def test_every_form_gives_the_same_jobs(tmp_path, form):
    study = load(tmp_path, SAME[form])
    assert jobs_of(study) == sorted(JOBS)
    assert len(study.warnings) == (form == "code page")


@pytest.mark.parametrize("form", [name for name in SAME if name != "spaces"])
def test_init_reads_every_form(tmp_path, form):
    clean = load(tmp_path, SAME[form])
    (tmp_path / "s.toml").write_text(starter_study(tmp_path / "log").text, encoding="utf-8")
    assert jobs_of(load_study(tmp_path / "s.toml")) == jobs_of(clean)


@pytest.mark.parametrize(
    "form", ["windows", "title", "semicolons", "units", "zones", "nanoseconds"]
)
def test_the_route_for_large_files_agrees(tmp_path, monkeypatch, form):
    monkeypatch.setattr(delimited, "_LARGE", 0)
    assert jobs_of(load(tmp_path, SAME[form])) == sorted(JOBS)


@pytest.mark.parametrize("kind", ["json", "parquet"])
def test_nested_fields_have_dotted_names(tmp_path, kind):
    nested = [{"at": r["at"], "http": {"kind": r["kind"], "t": {"ms": r["ms"]}}} for r in records()]
    content = json.dumps(nested) if kind == "json" else written(pl.DataFrame(nested).write_parquet)
    study = STUDY.replace('"kind"', '"http.kind"').replace("{ ms", "{ http.t.ms")
    assert jobs_of(load(tmp_path, content, study=study)) == sorted(JOBS)


def test_several_files_by_pattern(tmp_path):
    (tmp_path / "log.1.gz").write_bytes(gzip.compress(text(jobs=JOBS[:2]).encode()))
    assert jobs_of(
        load(tmp_path, text(jobs=JOBS[2:]), study=STUDY.replace('"log"', '"log*"'))
    ) == sorted(JOBS)


def test_an_access_log(tmp_path):
    line = (
        '10.0.0.1 - - [14/Mar/2026:09:00:0{} +0100] "GET /{}?q=1 HTTP/1.1" 200 5 "-" "curl 8" {}\n'
    )
    (tmp_path / "access.log").write_text(line.format(0, "a", 0.5) + line.format(2, "b", 1.25))
    table = tomllib.loads(starter_study(tmp_path / "access.log").text)["logs"][0]
    assert (table["time"], table["class"], table["response"]) == ("time", "path", {"last": "1 s"})
    assert table["time_marks"] == "end"
    (tmp_path / "apache.log").write_text(line.format(0, "a", 500) + line.format(2, "b", 1250))
    assert starter_study(tmp_path / "apache.log").to_dict()["log"]["time_marks"] == "start"


def test_a_workbooks_time_of_day_may_be_a_duration(tmp_path):
    def write(file):
        with xlsxwriter.Workbook(file) as book:
            sheet, clock = book.add_worksheet(), book.add_format({"num_format": "hh:mm:ss"})
            sheet.write_row(0, 0, ["at", "kind", "ms"])
            for row, seconds in enumerate([0.25, 90], start=1):
                sheet.write_row(row, 0, [row, "a"])
                sheet.write(row, 2, seconds / 86400, clock)

    assert load(tmp_path, written(write)).workload.sizes.tolist() == [0.25, 90]


def test_json_lines_may_open_with_a_banner(tmp_path):
    lines = [json.dumps({"at": n, "kind": "a", "ms": 5}) for n in range(20)]
    study = load(tmp_path, "\n".join(["Starting", *lines]))
    assert (len(study.workload), "(row 1)" in study.warnings[0]) == (20, True)


@pytest.mark.parametrize(("row", "name"), [(2, '"web'), (16, '15" laptop')])
def test_a_stray_quote_is_named_by_its_row(tmp_path, row, name):
    jobs = [(n, name if n == row else "a", 5) for n in range(2, 400)]
    with pytest.raises(InputError, match=f"row {row} has a stray quote"):
        load(tmp_path, text(jobs=jobs))


def test_a_stray_date_is_skipped_or_flagged(tmp_path):
    rows = text(jobs=[(n, "a", 5) for n in range(200)])
    assert "skipped (row 202)" in load(tmp_path, rows + "1970-01-01T00:00:00,a,5").warnings[0]
    assert "wrong timestamp" in load(tmp_path, rows + "2025-03-14T00:00:00,a,5").warnings[0]


def test_the_studys_names_pick_the_code_page(tmp_path):
    study = load(tmp_path, text().replace("café", "Поиск").encode("cp1251"), '[classes."Поиск"]')
    assert "Поиск" in study.workload.names


@pytest.mark.parametrize(
    ("rows", "key", "readings"),
    [
        (
            "03/04/2026 10:00,a,1\n04/04/2026 10:00,a,1",
            "date_order",
            {"dmy": 86400, "mdy": 31 * 86400},
        ),
        ('0,a,1\n"1,234",a,1', "decimal", {".": 1234, ",": 1.234}),
        ("46095.25,a,1\n46095.5,a,1", "time_unit", {"d": 21600, "s": 0.25}),
        (
            "2026-01-01T10:00Z,a,1\n2026-01-01T12:00,a,1",
            "time_zone",
            {"UTC": 7200, "Europe/Paris": 3600},
        ),
    ],
)
def test_an_ambiguous_log_names_the_key_that_settles_it(tmp_path, rows, key, readings):
    with pytest.raises(InputError, match=f"{key} = "):
        load(tmp_path, f"at,kind,ms\n{rows}\n")
    assert f"{key} = " in starter_study(tmp_path / "log").text
    for value, last in readings.items():
        study = load(tmp_path, f"at,kind,ms\n{rows}\n", f'{key} = "{value}"')
        assert study.workload.arrivals[-1] == pytest.approx(last)


def test_no_row_vanishes_in_silence(tmp_path):
    rows = [f"{n},a,{ {3: '', 9: -1, 20: 'n/a'}.get(n, 5) }" for n in range(40)]
    study = load(tmp_path, "title\nat,kind,ms\n" + "\n".join(rows))
    assert len(study.workload) == 37
    assert "3 of 40 rows were skipped (rows 6, 12, 23)" in study.warnings[0]
    with pytest.raises(InputError, match=r"3 of 40 rows.*max_skipped = 0\.05"):
        load(tmp_path, "at,kind,ms\n" + "\n".join(rows), "max_skipped = 0.05")
    lines = [json.dumps({"at": n, "kind": "a", "ms": 5}) for n in range(20)]
    assert "(row 21)" in load(tmp_path, "\n".join([*lines, '{"at": 3, "ki'])).warnings[0]


def test_a_coarse_clock_and_a_column_that_is_no_class_are_flagged(tmp_path):
    coarse = load(tmp_path, text(jobs=[(n // 5, "a", 10) for n in range(100)]))
    assert "too coarse: it moves in steps of 1 s" in coarse.warnings[0]
    assert not load(tmp_path, text(jobs=[(n // 2 / 1000, "a", 10) for n in range(100)])).warnings
    assert (
        "surely not a class"
        in load(tmp_path, text(jobs=[(n, f"id{n}", 1) for n in range(60)])).warnings[0]
    )


def test_limits_are_named_before_memory_is_taken(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="cells, counting the empty ones"):
        load(tmp_path, written(lambda file: workbook(file, far=True)))
    with pytest.raises(InputError, match="nested over 32"):
        load(tmp_path, '{"a":' * 40 + "1" + "}" * 40)
    with pytest.raises(InputError, match="nested over 32"):
        load(tmp_path, text(), "x = " + "[" * 2000 + "]" * 2000)
    size = f'{{ dist = "phase_type", generator = [], initial = {[1] + [0] * 500} }}'
    with pytest.raises(InputError, match="phases is 501"):
        load(tmp_path, "", study=f"[classes.a]\nrate = 1\nsize = {size}")
    for module in (packing, binary):
        monkeypatch.setattr(module, "MAX_BYTES", 100_000)
    with pytest.raises(InputError, match="100,000 bytes when unpacked"):
        load(tmp_path, gzip.compress(b"\n" * 200_000))
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sheet.xml", b" " * 200_000)
    with pytest.raises(InputError, match="bytes when unpacked"):
        load(tmp_path, file.getvalue())
    monkeypatch.setattr(delimited, "MAX_ROWS", 3)
    with pytest.raises(InputError, match="over 3 rows"):
        load(tmp_path, text())


def assert_sound(study):
    assert np.isfinite(study.workload.mean_sizes).all()
    assert (study.workload.mean_sizes >= 0).all()


@pytest.mark.slow
@pytest.mark.parametrize("form", SAME)
def test_a_damaged_log_gives_jobs_or_our_own_error(tmp_path, form):
    rng = random.Random(form)
    for _ in range(ROUNDS):
        with suppress(InputError):
            assert_sound(load(tmp_path, mutated(rng, SAME[form]), "max_skipped = 1"))
        with suppress(InputError):
            assert tomllib.loads(starter_study(tmp_path / "log").text)["logs"]


def test_a_damaged_study_gives_a_study_or_our_own_error(tmp_path):
    rng = random.Random(0)
    for example in sorted(EXAMPLES.glob("*.toml")):
        for _ in range(20 * ROUNDS):
            (tmp_path / "s.toml").write_bytes(mutated(rng, example.read_bytes()))
            with suppress(InputError):
                assert_sound(load_study(tmp_path / "s.toml"))


def test_a_damaged_quantity_gives_a_number_or_our_own_error():
    rng = random.Random(0)
    for parse, example in [(parse_duration, "2.5e1 ms"), (parse_rate, "1200/min")] * 500:
        with suppress(InputError):
            assert 0 < parse(mutated(rng, example).decode(errors="replace")) < np.inf
