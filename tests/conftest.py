# These run first, so that no worker is left alone with a long file at the end.
LONG_FILES = {"test_zoo", "test_parallel", "test_recipes", "test_training", "test_finetuning", "test_tutorial"}


def pytest_configure(config):
    """The fixtures take ten seconds to import, and the process that only hands out tests needs none."""
    if not config.getoption("numprocesses", None):
        config.pluginmanager.import_plugin("common_fixtures")


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: item.path.stem not in LONG_FILES)
