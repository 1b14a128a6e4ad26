"""All settings are in pyproject.toml. This only makes an editable install take its `data-files` too."""

from setuptools import Distribution, setup


class WithData(Distribution):
    has_data = Distribution.has_data_files  # the name by which setuptools asks, for an editable install


setup(distclass=WithData)
