import torch

from bcidl.features import covariance


def test_a_remembered_mean_is_that_of_its_own_matrices_and_the_callers_to_change(monkeypatch):
    monkeypatch.setattr(covariance, "_means", {})
    monkeypatch.setattr(covariance, "KEPT_MEANS", 2)
    eye = torch.eye(3, dtype=torch.float64)
    for size in (2, 2, 3, 2, 4, 5, 2):
        mean = covariance.riemannian_mean(torch.stack([eye, size**2 * eye]))
        torch.testing.assert_close(mean, size * eye)
        mean.zero_()
    assert len(covariance._means) == 2
