import pytest

from ...cloud import Cloud


@pytest.fixture
def cloud(tmp_path, request):
    """IBM's service, faked. An indirect parameter names its device."""
    fake = Cloud(tmp_path / "cloud", getattr(request, "param", "manila"))
    with fake.installed(), fake.in_virtual_time():
        yield fake
