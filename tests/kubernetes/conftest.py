import pytest

from tests.kubernetes.cluster import Namespace, setting


@pytest.fixture
def namespace():
    with Namespace() as namespace:
        yield namespace


@pytest.fixture(scope="session")
def s3():
    setting("SYSRISK_IMAGE")
    from tests.kubernetes.storage import bucket

    with bucket() as own:
        yield own
