"""Centres are free: cost-balanced k-means, k-median and every power between and beyond."""

from cbopt.clustering.api import cluster
from cbopt.clustering.splitting import bicriteria

__all__ = ["bicriteria", "cluster"]
