import os
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).parent.parent


@pytest.fixture(scope="session")
def shared_data():
    """Other people's data files, kept beside the checkout and never in it."""
    folder = CHECKOUT.parent / "shared" / "data"
    if not folder.is_dir():
        reason = "the outside data is not beside the checkout"
        pytest.fail(reason) if os.environ.get("CI") else pytest.skip(reason)
    return folder
