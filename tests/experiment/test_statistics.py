import numpy as np
import pytest
from scipy import stats

from linksim.experiment.statistics import _resamplings, estimate

UES = 40


def estimated(series, percents=(50,), ceiling=np.inf, scenes=1):
    """`series[name]` is `[drop, sample]`."""
    drops, each = next(iter(series.values())).shape
    drop = np.repeat(np.arange(drops), each)
    named = ((name, drop, samples.ravel()) for name, samples in series.items())
    return estimate(named, percents, drops, ceiling, scene=np.arange(drops) % scenes)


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
    assert gain.low < gain.value == pytest.approx(0.01) and gain.high < 0.03
    assert level.high - level.low > 0.5
    twin = found.difference("twin", "a", 0)
    assert (twin.value, twin.low, twin.high, twin.significant) == (0, 0, 0, False)


def test_intervals_cover_although_samples_of_a_drop_are_correlated():
    rng = np.random.default_rng(4)
    found = [estimated({"a": clustered(rng, 20)}).level("a", 0) for _ in range(400)]
    # The binomial deviation of 400 trials is 1.1%.
    assert 0.92 < np.mean([interval.low < 10 < interval.high for interval in found]) < 0.98


def test_the_best_of_many_equal_series_is_seldom_called_significant():
    rng, called = np.random.default_rng(5), []
    for _ in range(100):
        found = estimated({str(k): clustered(rng, 20) for k in range(8)})
        best, worst = str(found.values.argmax()), str(found.values.argmin())
        called.append([found.difference(best, worst, 0, chosen=c).significant for c in (0, 1)])
    plain, allowing = np.mean(called, axis=0)
    assert plain > 0.3
    assert allowing <= 0.1


def test_a_share_has_the_interval_of_a_paired_t_test_on_the_drops():
    rng = np.random.default_rng(8)
    margin = clustered(rng, 30) - 10
    served = {"a": 1.0 * (margin > 0), "b": 1.0 * (margin + rng.normal(0.3, 1, margin.shape) > 0)}
    gain = estimated(served, (None,)).difference("b", "a", 0)
    test = stats.ttest_rel(served["b"].mean(axis=1), served["a"].mean(axis=1))
    assert (gain.low, gain.high) == pytest.approx(test.confidence_interval(), abs=0.002)


def test_an_interval_stays_within_what_the_quantity_can_be():
    drop, nearly_all = np.arange(5), np.array([1.0, 1, 1, 1, 0])
    series = [("share", drop, nearly_all), ("rare", drop, 1 - nearly_all), ("db", drop, drop - 9.0)]
    found = estimate(series, [None], 5, ceiling=1)
    assert (found.level("share", 0).high, found.level("rare", 0).low) == (1, 0)
    assert found.level("db", 0).low < -7 < found.level("db", 0).high < 0


def test_samples_of_one_drop_give_no_interval_however_many_drops_were_run():
    found = estimate([("a", np.full(9, 3), np.arange(9.0))], [50, None], 20)
    for statistic in (0, 1):
        assert found.level("a", statistic).value == 4
        assert np.isnan(found.level("a", statistic).low)


def test_ues_without_a_link_count_as_the_lowest_values_in_db():
    sinr_db = clustered(np.random.default_rng(9), 20)
    sinr_db[:, :8] = -np.inf
    found = estimated({"a": sinr_db}, (10, 50))
    assert found.level("a", 0).value == -np.inf
    median = found.level("a", 1)
    assert median.low < median.value == pytest.approx(np.median(sinr_db))


def misses(interval, truth):
    return interval.low > truth + 1e-9 or interval.high < truth - 1e-9


def test_five_drops_cover_a_median_of_rates_that_come_from_a_table():
    # Twelve homes get one of a few rates, and the median lies just past the edge of the commonest.
    rng, rates, shares = np.random.default_rng(1), [20, 71, 94.65, 140], [0.2, 0.32, 0.38, 0.1]
    drawn = (
        rng.choice(rates, (5, 12), p=shares) + rng.normal(0, 0.01, (5, 12)) for _ in range(200)
    )
    levels = [estimated({"a": samples}).level("a", 0) for samples in drawn]
    assert np.mean([not level.low - 0.05 < 71 < level.high + 0.05 for level in levels]) < 0.07


@pytest.mark.parametrize(
    ("homes", "served", "gain"), [(1, 0.6, 0.3), (1, 0.9, -0.05), (12, 0.95, 0.02)]
)
def test_five_drops_cover_a_share_and_its_gain(homes, served, gain):
    rng, missed = np.random.default_rng(2), []
    for _ in range(200):
        luck = rng.random((5, homes))
        found = estimated(
            {"a": 100.0 * (luck < served), "b": 100.0 * (luck < served + gain)}, [None], 100
        )
        level, change = found.level("a", 0), found.difference("b", "a", 0)
        assert 0 <= level.low < level.high <= 100 and -100 <= change.low < change.high <= 100
        missed.append([misses(level, 100 * served), misses(change, 100 * gain)])
    assert (np.mean(missed, axis=0) < 0.07).all()


def test_a_share_without_an_exception_has_clopper_and_pearsons_interval():
    level = estimated({"a": np.ones((5, 10))}, [None], 1).level("a", 0)
    assert (level.low, level.high) == pytest.approx(stats.binomtest(50, 50).proportion_ci())


def test_a_few_drops_that_agree_exactly_give_no_interval():
    for drops, has_ends in ((5, False), (20, True)):
        level = estimated({"a": np.full((drops, 4), 94.0)}).level("a", 0)
        assert np.isnan(level.low) != has_ends


def test_scenes_without_noise_give_students_prediction_interval():
    by_scene = np.random.default_rng(3).normal(5, 1, 8)
    samples = np.tile(by_scene, 2)[:, None] + np.array([-1, 1])
    level = estimated({"a": samples}, [None], scenes=8).level("a", 0)
    reach = stats.t.ppf(0.975, 7) * by_scene.std(ddof=1) * np.sqrt(1 + 1 / 8)
    assert (level.high - level.value, level.value - level.low) == pytest.approx((reach,) * 2, 0.01)


def test_scenes_that_agree_by_chance_are_no_surer_than_their_drops():
    # A scene's two drops are 2 apart, so its mean has a deviation of 1, and that of eight 0.35.
    by_scene, noise = np.random.default_rng(3).normal(5, 0.05, 8), np.tile([1, -1], 4)
    samples = np.append(by_scene + noise, by_scene - noise)[:, None] + np.array([-1, 1])
    level = estimated({"a": samples}, [None], scenes=8).level("a", 0)
    assert 1.96 * 0.35 < level.high - level.value < 1.96


@pytest.mark.parametrize("deviation", [0, 0.15, 1])
def test_the_interval_from_eight_scenes_holds_the_gain_in_another(deviation):
    # The scenes move both series' levels far more than the gain. A drop's gain has its own noise.
    rng, missed, widths = np.random.default_rng(4), [], []
    for _ in range(120):
        *gains, truth = rng.normal(0.5, deviation, 9)
        a = clustered(rng, 24) + np.tile(rng.normal(0, 2, 8), 3)[:, None]
        b = a + np.tile(gains, 3)[:, None] + rng.normal(0, 0.3, (24, 1))
        gain = estimated({"a": a, "b": b}, [10], scenes=8).difference("b", "a", 0)
        missed.append(misses(gain, truth))
        widths.append(gain.high - gain.low)
    # Student's interval from eight values is 5.0 of their deviations wide.
    assert np.mean(missed) < 0.1 and np.mean(widths) < 5.2 * np.hypot(deviation, 0.2)
