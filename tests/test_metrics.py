import numpy as np
import pytest
from skimage import metrics as reference

from imgrecon import metrics

TRUTH, BLURRED, RESTORED = np.random.default_rng(0).integers(0, 256, (3, 20, 20), np.uint8)


def test_the_metrics_equal_their_references():
    before, after = (reference.peak_signal_noise_ratio(TRUTH, x) for x in (BLURRED, RESTORED))
    assert metrics.psnr(TRUTH, RESTORED) == pytest.approx(after)
    assert metrics.isnr(TRUTH, BLURRED, RESTORED) == pytest.approx(after - before)
    similarity = reference.structural_similarity(TRUTH, RESTORED)
    assert metrics.ssim(TRUTH, RESTORED) == pytest.approx(similarity)
    assert metrics.correlation(TRUTH, 7.0 - 3.0 * TRUTH) == pytest.approx(-1)


@pytest.mark.parametrize("same", [RESTORED / 255, RESTORED * 1.0, RESTORED * np.uint16(257)])
def test_other_types_of_the_same_picture_score_the_same(same):
    assert metrics.psnr(TRUTH, same) == pytest.approx(metrics.psnr(TRUTH, RESTORED))


def test_perfect_pictures_have_defined_scores():
    assert metrics.isnr(TRUTH, BLURRED, TRUTH) == np.inf
    assert metrics.isnr(TRUTH, TRUTH, TRUTH) == 0


def test_unequal_shapes_are_refused():
    with pytest.raises(ValueError, match="shape"):
        metrics.psnr(TRUTH, RESTORED[:1])
