"""The paper's two data sets. They need the `data` extra."""

from .tables.datasets import Dataset, danube, flights

__all__ = ["Dataset", "danube", "flights"]
