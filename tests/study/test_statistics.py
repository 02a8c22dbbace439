import numpy as np
import pytest

from linksim.study.statistics import _resamplings, estimate
from linksim.study.verdict import give_verdict
from tests.scenarios import small

UES = 40


def estimated(series, percents=(50,)):
    """`series[name]` is `[drop, sample]`."""
    drops, each = next(iter(series.values())).shape
    drop = np.repeat(np.arange(drops), each)
    return estimate(((k, drop, v.ravel()) for k, v in series.items()), percents, drops)


def clustered(rng, drops, spread=1.0):
    """Samples about 10 that share an offset within each drop."""
    return 10 + spread * (rng.standard_normal((drops, 1)) + rng.standard_normal((drops, UES)))


def test_outage_is_the_lower_tail():
    # Rayleigh fading at a mean SNR of 10 dB: log2(1 - 10 ln(1 - q)), and the mean by quadrature.
    capacity = np.log2(1 + 10 * np.random.default_rng(1).exponential(size=(20, 100_000)))
    found = estimated({"a": capacity}, (5, 10, None)).values[0]
    assert found == pytest.approx([0.597, 1.038, 2.907], abs=0.005)


def test_resamples_are_the_percentiles_of_whole_drops_drawn_again():
    samples = clustered(np.random.default_rng(2), 12)
    times = next(_resamplings(12)).astype(int)
    plain = [np.percentile(np.repeat(samples, row, axis=0), 10) for row in times]
    found = estimated({"a": samples}, (10,))
    assert found.values[0, 0] == pytest.approx(np.percentile(samples, 10))
    assert found.resampled[0, 0].std() == pytest.approx(np.std(plain), rel=0.02)
    assert np.corrcoef(found.resampled[0, 0], plain)[0, 1] > 0.995


def test_a_gain_is_paired():
    samples = clustered(np.random.default_rng(3), 10)
    found = estimated({"a": samples, "b": samples + 0.01, "twin": samples.copy()})
    gain, level = found.difference("b", "a", 0), found.level("a", 0)
    assert (gain.low, gain.high) == pytest.approx((0.01, 0.01))
    assert level.high - level.low > 0.5
    twin = found.difference("twin", "a", 0)
    assert (twin.value, twin.low, twin.high, twin.significant) == (0, 0, 0, False)


def test_intervals_cover_although_samples_of_a_drop_are_correlated():
    rng = np.random.default_rng(4)
    found = [estimated({"a": clustered(rng, 20)}).level("a", 0) for _ in range(400)]
    # The binomial deviation of 400 trials is 1.1%.
    assert 0.92 < np.mean([own.low < 10 < own.high for own in found]) < 0.98


def test_the_best_of_many_equal_series_is_seldom_called_significant():
    rng, called = np.random.default_rng(5), []
    for _ in range(100):
        found = estimated({str(k): clustered(rng, 20) for k in range(8)})
        best, worst = str(found.values.argmax()), str(found.values.argmin())
        called.append([found.difference(best, worst, 0, chosen=c).significant for c in (0, 1)])
    plain, allowing = np.mean(called, axis=0)
    assert plain > 0.3
    assert allowing <= 0.1


@pytest.mark.parametrize(
    ("lead", "drops", "expected"),
    [
        (3.0, 20, "slepian/dft gives the best 50% outage capacity"),
        (-3.0, 20, "No pair beats the baseline dft/dft"),
        (0.01, 20, "No difference is significant"),
        (3.0, 1, "one drop cannot tell"),
    ],
)
def test_the_verdict_says_what_the_numbers_allow(lead, drops, expected):
    samples = clustered(np.random.default_rng(6), drops)
    series = {"dft/dft": samples, "slepian/dft": samples[::-1] + lead}
    verdict = give_verdict(small(), estimated(series, (5, 10, 50)))
    assert expected in verdict.sentence
    assert "power limit is on the total" in verdict.caveats[0]


def test_the_verdict_explains_an_interval_that_only_the_picking_made_too_wide():
    rng = np.random.default_rng(7)
    series = {name: clustered(rng, 3) for name in ("dft/dft", *"abcdefgh")}
    for lead, explained in ((6, True), (800, False)):
        found = estimated(series | {"a": series["a"] + lead}, (5, 10, 50))
        assert (
            "the best of 9 pairs" in " ".join(give_verdict(small(), found).caveats)
        ) == explained


@pytest.mark.parametrize(("base", "expected"), [(5, None), (9, "Part of"), (11, "All of")])
def test_a_gain_above_the_modulation_cap_is_flagged(base, expected):
    # The cap of 30 dB is 9.97 bit/s/Hz.
    series = {"dft/dft": np.full((5, 4), base * 1.0), "slepian/dft": np.full((5, 4), base + 2.0)}
    caveats = give_verdict(small(), estimated(series, (5, 10, 50))).caveats
    assert [c[: len(expected or "")] for c in caveats if "cap" in c] == [expected] * bool(expected)
