import pytest
from hypothesis import settings
from hypothesis.database import InMemoryExampleDatabase


@pytest.fixture(autouse=True)
def database():
    """Each test starts with no remembered failures."""
    before, fresh = settings.get_current_profile_name(), InMemoryExampleDatabase()
    settings.register_profile("validation", database=fresh)
    settings.load_profile("validation")
    yield fresh
    settings.load_profile(before)
