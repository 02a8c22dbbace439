import pytest

from tests.optimize.codebooks.cases import LONGER, design, sectors_with_ues, shorten_rivals


@pytest.fixture
def short_rivals(monkeypatch):
    shorten_rivals(monkeypatch)


@pytest.fixture(scope="session")
def streets(tmp_path_factory):
    """UEs in four directions that no even grid of four narrow beams can meet."""
    return sectors_with_ues(tmp_path_factory.mktemp("streets"), [-50, -6, 8, 21] * 3) | {
        "drops": 6,
        "bs.columns": 16,
        "bs.codebooks.dft.stages": [[1, 4]],
        "bs.hardware": {"phase_bits": 4, "power_limit": "per_element"},
    }


@pytest.fixture(scope="session")
def gained(streets):
    with pytest.MonkeyPatch.context() as patch:
        shorten_rivals(patch)
        return design(streets, **LONGER)
