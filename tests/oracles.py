"""Slow, plain answers to test against. Nothing here uses cbopt."""

import itertools
from pathlib import Path

import numpy as np
from scipy.optimize import linprog

ROOT = Path(__file__).parent.parent


def labellings(count, k):
    return np.array(list(itertools.product(range(k), repeat=count)))


def least_makespan(costs):
    jobs, machines = costs.shape
    every = labellings(jobs, machines)
    paid = costs[np.arange(jobs), every]
    return np.max(
        [np.where(every == at, paid, 0).sum(axis=1) for at in range(machines)], axis=0
    ).min()


def site_choices(costs, k, fixed=()):
    return [
        list(sites)
        for sites in itertools.combinations(range(costs.shape[1]), k)
        if set(fixed) <= set(sites)
    ]


def least_site_load(costs, k, fixed=()):
    return min(least_makespan(costs[:, sites]) for sites in site_choices(costs, k, fixed))


def least_total(costs, k):
    return min(costs[:, sites].min(axis=1).sum() for sites in site_choices(costs, k))


def makespan_lp(costs):
    jobs, machines = costs.shape
    allowed = np.isfinite(costs)
    loads = np.hstack(
        [*(np.diag(row) for row in np.where(allowed, costs, 0)), -np.ones((machines, 1))]
    )
    once = np.hstack([np.kron(np.eye(jobs), np.ones(machines)), np.zeros((jobs, 1))])
    bounds = [(0, None if each else 0) for each in [*allowed.ravel(), True]]
    return linprog(
        np.eye(1, len(bounds), len(bounds) - 1)[0],
        loads,
        np.zeros(machines),
        once,
        np.ones(jobs),
        bounds,
    ).fun


def subset_costs(points, weights, p):
    """The least cost of every subset, by bit mask: exact for means, by Weiszfeld for medians."""
    points = points - points.mean(axis=0)
    masses = (np.arange(2 ** len(points))[:, None] >> np.arange(len(points)) & 1) * weights
    between = np.linalg.norm(points[:, None] - points, axis=2)
    if p == 2:
        return np.einsum("si,ij,sj->s", masses, between**2, masses) / (
            2 * masses.sum(axis=1) + 1e-300
        )
    best, floor = (masses @ between).min(axis=1), 1e-13 * between.max() + 1e-150
    centers = masses @ points / (masses.sum(axis=1, keepdims=True) + 1e-300)
    for _ in range(1500):
        distances = np.linalg.norm(centers[:, None] - points, axis=2)
        best = np.minimum(best, (masses * distances).sum(axis=1))
        pulls = masses / np.maximum(distances, floor)
        centers = pulls @ points / (pulls.sum(axis=1, keepdims=True) + 1e-300)
    return best


def least_cluster_load(points, k, p=2, weights=None):
    costs = subset_costs(points, np.ones(len(points)) if weights is None else weights, p)
    every = labellings(len(points), k)
    return np.max(
        [costs[(every == at) @ 2 ** np.arange(len(points))] for at in range(k)], axis=0
    ).min()


def great_circle_km(one, other):
    (lat1, lon1), (lat2, lon2) = np.radians(one).T, np.radians(other).T
    haversine = (
        np.sin((lat2 - lat1) / 2) ** 2
        + np.cos(lat1) * np.cos(lat2) * np.sin((lon2 - lon1) / 2) ** 2
    )
    return 2 * 6371.0088 * np.arcsin(np.sqrt(haversine))


def awkward_costs(seed, jobs=(1, 9), machines=(1, 4)):
    """Generated: small matrices with ties, zeros, twins, forbidden pairs and extreme scales."""
    rng = np.random.default_rng(seed)
    shape = rng.integers(*jobs), rng.integers(*machines)
    costs = [
        rng.random(shape),
        rng.integers(0, 6, shape).astype(float),
        rng.integers(20, 60, shape).astype(float),
        10 ** rng.uniform(-3, 3, shape),
        np.repeat(rng.random((shape[0], 1)), shape[1], axis=1),
    ][seed % 5]
    if seed % 3 == 0:
        forbidden = rng.random(shape) < 0.35
        forbidden[np.arange(shape[0]), rng.integers(shape[1], size=shape[0])] = False
        costs[forbidden] = np.inf
    return costs * rng.choice([1, 1, 1e-9, 1e9])


def awkward_points(seed, most=9):
    """Generated: (points, weights, k) with duplicates, lines, ties, zero weights, odd scales."""
    rng = np.random.default_rng(seed)
    count, dimension = rng.integers(3, most), rng.choice([1, 2, 2, 3, 5])
    points = [
        rng.normal(size=(count, dimension)),
        rng.integers(0, 3, (count, dimension)).astype(float),
        np.outer(rng.normal(size=count), rng.normal(size=dimension)),
        rng.normal(size=(3, dimension))[rng.integers(3, size=count)],
        rng.normal(size=(count, dimension)) * 10 ** rng.uniform(-2, 2, (count, 1)),
    ][seed % 5]
    weights = [
        np.ones(count),
        rng.integers(0, 3, count).astype(float),
        10 ** rng.uniform(-1, 1, count),
    ][seed % 3]
    return points * rng.choice([1, 1, 1e-9, 1e9]), weights, int(rng.integers(1, 4))
