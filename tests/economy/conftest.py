from contextlib import contextmanager

import pytest

from rnpv.reading.sql import connect


@pytest.fixture(scope="module")
def one_database():
    """Every table is parsed in one database, since opening it takes longer than all the rest."""
    with connect() as database, pytest.MonkeyPatch.context() as patch:

        @contextmanager
        def borrowed():
            with database.cursor() as cursor:
                cursor.begin()  # never committed, so each use starts empty
                yield cursor

        patch.setattr("rnpv.economy.grid.connect", borrowed)
        yield
