import pytest
from threadpoolctl import ThreadpoolController


@pytest.fixture(scope="module", autouse=True)
def one_blas_thread():
    """As in a worker."""
    with ThreadpoolController().limit(limits=1):
        yield
