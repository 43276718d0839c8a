import os

import pytest

from support.releases import Release


@pytest.fixture(scope="session", params=os.environ.get("RELEASE", "").split() or [None])
def release(request):
    if not request.param:
        pytest.skip("`make upgrade` runs this, with the releases themselves")
    return Release(request.param)
