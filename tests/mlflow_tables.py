"""A fixture for test modules that track. MLflow takes seconds to migrate each new database to today's tables."""

import sqlite3
from contextlib import closing

import pytest
from mlflow.store.db import utils


@pytest.fixture(autouse=True, scope="session")
def tables_made_once():
    """MLflow makes the first database's tables itself. Later ones start as a copy of these, still empty."""
    initialize, made = utils._initialize_tables, []

    def copied(engine):
        if not made:
            initialize(engine)
        with closing(engine.raw_connection()) as connection:
            if made:
                made[0].backup(connection.driver_connection)
            else:
                made.append(sqlite3.connect(":memory:"))
                connection.driver_connection.backup(made[0])

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(utils, "_initialize_tables", copied)
        yield
    for template in made:
        template.close()
