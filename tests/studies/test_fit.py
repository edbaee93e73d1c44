import tomllib

import numpy as np
import pytest
from systems import CASE_B

from queuetune.models import (
    Deterministic,
    Erlang,
    ErlangMixture,
    Exponential,
    Hyperexponential,
    Lognormal,
    PhaseType,
    dps,
    fit_size,
    sample_trace,
)
from queuetune.models.dps.phases import phase_count

LOG = (
    'margin = 0.1\n[[logs]]\npath = "log.csv"\ntime = "at"\nclass = "kind"\nsize = { s = "1 s" }\n'
)


@pytest.mark.parametrize(
    ("size", "kind"),
    [
        (Exponential(2), Exponential),
        (Erlang(1, 4), Erlang),
        (Deterministic(3), Deterministic),
        (Hyperexponential([0.9, 0.1], [1, 20]), Hyperexponential),
        (Hyperexponential([0.3, 0.7], [0, 2]), Hyperexponential),
        (ErlangMixture([0.5, 0.5], [1, 10], [8, 8]), ErlangMixture),
    ],
)
def test_a_fit_finds_the_source(size, kind):
    samples = size.sample(np.random.default_rng(0), 20_000)
    fit, points = fit_size(samples), size.mean * np.array([0.11, 0.5, 1.01, 3])
    assert type(fit.size) is kind
    assert fit.size.mean == pytest.approx(samples.mean())
    assert fit.size.survival(points) == pytest.approx(size.survival(points), abs=2 * fit.noise)


def test_other_shapes_get_a_phase_type_and_an_honest_distance():
    from scipy.stats import kstest

    samples = Lognormal(1, 3).sample(np.random.default_rng(0), 20_000)
    fit = fit_size(samples)
    assert phase_count(fit.size)
    # The distance is taken at 600 quantiles.
    truth = kstest(samples, lambda x: 1 - fit.size.survival(x)).statistic
    assert fit.distance == pytest.approx(truth, abs=1 / 600)
    assert not fit_size([1] * 500 + [1.5] * 500).is_good


def test_a_mixture_is_the_phase_type_that_it_stands_for():
    mixture, points = ErlangMixture([0.3, 0.7], [1, 4], [2, 3]), [0, 0.5, 3, 9]
    plain = PhaseType(mixture.initial, mixture.generator)
    assert mixture.survival(points) == pytest.approx(plain.survival(points))
    assert mixture.excess(points) == pytest.approx(plain.excess(points))


def test_the_fitted_study_is_exact_and_close_to_the_source(cli):
    trace = sample_trace(CASE_B, 50_000)
    rows = zip(trace.arrivals, trace.classes, trace.sizes, strict=True)
    lines = "".join(f"{at},{trace.names[k]},{size}\n" for at, k, size in rows)
    (cli.folder / "log.csv").write_text("at,kind,s\n" + lines)
    result = cli("fit", LOG + '[classes.A]\nweight = 3\nsla = { "p99.5" = 9 }\n')
    assert "Warning" not in result.stderr
    assert tomllib.loads(result.stdout)["margin"] == 0.1
    answer = cli.json("evaluate", result.stdout)
    assert answer["model"] == "exact"
    # 30,000 sizes of scv 3.7 give their mean to 1.1%, and the queue amplifies that by half.
    means = [answer["classes"][name]["mean"] for name in "AB"]
    assert means == pytest.approx(dps.means(CASE_B, [3, 1]).values, rel=0.05)
    assert "nothing to fit" in cli.error("fit", result.stdout)


def test_bursts_are_flagged_with_the_measured_error(cli, real_logs):
    result = cli.json("fit", real_logs / "azure.toml")
    code = result["classes"]["code"]
    assert code["gap_scv"] == pytest.approx(173, abs=1)
    assert code["logged_mean"] / code["poisson_mean"] == pytest.approx(15.5, abs=0.5)
    assert "too bursty" in result["warnings"][0]


@pytest.mark.parametrize("name", ["jmeter_taurus.jtl", "azure_llm_code.csv"])
def test_real_logs_go_through_init(cli, real_logs, name):
    study = cli("init", real_logs / name).stdout
    assert "GUESS" in study
    assert cli.json("tune", study)["status"] == "met"
    assert tomllib.loads(cli("fit", study).stdout)["classes"]
