"""`cluster`: check the arguments, choose the method, and recompute the result from the data."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cbopt.assignment.api import DEFAULT_EPS
from cbopt.backends.registry import find_backend
from cbopt.certificates import Certificate, fingerprint
from cbopt.clustering import distributed, exact
from cbopt.clustering.certifying import lower_bound
from cbopt.clustering.enumerator import Tree
from cbopt.clustering.parts import MemoryParts, Parts
from cbopt.clustering.profiles import Plan, Profile, plan
from cbopt.clustering.schemes import cluster_by_sampling
from cbopt.clustering.search import search
from cbopt.clustering.settling import Partition
from cbopt.control import ProgressOption, Run
from cbopt.costs import Geometry
from cbopt.errors import InputError
from cbopt.result import Result, conclude
from cbopt.status import bound_meets
from cbopt.validation import (
    Floats,
    as_group_count,
    as_indices,
    as_numbers,
    as_points,
    as_real,
    as_weights,
    check_choice,
)

METHODS = ("auto", "sampling", "exact")

_DEFAULT_PROOF_WORK = 2e8  # nodes times points, for a certificate by complete search


def cluster(
    points: Any,
    k: int,
    *,
    p: float = 2,
    weights: Any = None,
    metric: str = "euclidean",
    method: str = "auto",
    eps: float | None = None,
    profile: str | Profile | None = None,
    init: Any = None,
    certify: bool = False,
    backend: str = "highs",
    time_limit: float | None = None,
    seed: int = 0,
    threads: int | None = None,
    progress: ProgressOption = None,
    client: Any = None,
) -> Result:
    """Split the points into k clusters so that the heaviest cluster's cost is least.

    A cluster's cost, or load, is the sum of weight x distance^p to its centre.

    Args:
        points: A row per point: an array, a pandas or Polars frame, a Dask array or frame, or the
            path of a folder of Parquet files.
        p: 2 for means, 1 for geometric medians, or any power of at least 1.
        weights: A non-negative number per point. For a Dask frame or a folder, a column's name.
        metric: "euclidean", or "haversine" for latitude and longitude in degrees and km.
        method: "auto" searches. "sampling" is the paper's Algorithm 1 or 4. "exact" searches
            completely, for some dozens of points.
        eps: The accuracy that "sampling" aims at; 0.1 unless given.
        profile: The constants of "sampling": "practical", "paper" or a `sampling.Profile`.
        init: k centres, or a label per point, to start from. The result is no worse.
        certify: Also prove a lower bound, which takes longer than the search.
        client: A Dask client, over which restarts and the enumerator's batches are spread.

    These are shared by every solving call:
        backend: The solver for the models that are met on the way; see `available_backends`.
        time_limit: Seconds. Without one, the effort is fixed, and a seed gives the same answer on
            any number of threads. With one, the search goes on until the limit or a proof.
        seed: Fixes every random choice.
        threads: The most to use; all cores unless given.
        progress: True to print progress, or a function that receives it.
    """
    run = Run(
        backend=backend,
        time_limit=time_limit,
        seed=seed,
        threads=threads,
        progress=progress,
        client=client,
    )
    geometry = Geometry.named(metric, as_real(p, "p", least=1))
    check_choice(method, "method", METHODS)
    find_backend(backend)
    if method != "sampling" and (eps is not None or profile is not None):
        raise InputError("eps and profile apply only to method='sampling'.")
    if method != "auto" and geometry.radius:
        raise InputError(
            f"method={method!r} needs Euclidean points; use method='auto' with certify=True."
        )
    if method == "sampling" and init is not None:
        raise InputError("method='sampling' draws its own centres, and takes no init.")
    if distributed.is_distributed(points):
        if method != "auto" or certify:
            raise InputError(
                "Data in parts allows only method='auto' without certify; load it first."
            )
        return run.execute(lambda: _cluster_in_parts(points, k, weights, init, geometry, run))

    data = as_points(points)
    k = as_group_count(k, len(data), "points")
    vectors, point_weights = (
        geometry.embed(data) if geometry.radius else data,
        as_weights(weights, len(data)),
    )
    geometry.check_range(vectors, point_weights)
    sampling = None
    if method == "sampling":
        sampling = plan(
            k,
            DEFAULT_EPS if eps is None else eps,
            p=p,
            profile=profile or "practical",
            dimension=data.shape[1],
        )
        sampling.check_runnable(timed=run.timed)
    elif method == "exact":
        exact.check_size(len(data), k, run)
    job = _Job(vectors, point_weights, k, geometry, run)

    def work() -> Result:
        digest = fingerprint(data)
        partition, certificate, details = job.solve(method, sampling, init, certify)
        given = None if weights is None else point_weights.copy()
        return _result(
            partition, certificate, method, run, details=details, weights=given, fingerprint=digest
        )

    return run.execute(work)


@dataclass(frozen=True, eq=False)
class _Job:
    points: Floats
    weights: Floats
    k: int
    geometry: Geometry
    run: Run

    def solve(
        self, method: str, sampling: Plan | None, init: Any, certify: bool
    ) -> tuple[Partition, Certificate, dict[str, Any]]:
        run = self.run
        details: dict[str, Any] = {}
        parts = MemoryParts.of(self.points, self.weights, run)
        first = run.phase(0.25) if certify or method == "exact" else run
        if sampling:
            if run.timed and sampling.budget == np.inf and sampling.log10_size > 7:
                sampling = replace(sampling, budget=2**62)
            tree = Tree(self.points, self.weights, sampling, run.seed)
            partition, details = cluster_by_sampling(tree, parts, first)
        else:
            start = _start(parts, init, self.k, self.geometry, run)
            partition = search(
                parts,
                self.k,
                self.geometry,
                first,
                start,
                keep_going=method == "auto" and not self._is_tiny,
            )
        certificate = Certificate()
        if method == "exact":
            partition, certificate = _prove(
                partition, self.points, self.weights, run, completely=True
            )
        elif certify or (run.timed and method == "auto" and self._is_tiny):
            better, certificate = _prove(
                partition,
                self.points,
                self.weights,
                run.phase(0.97 if certify else 0.5),
                bound=certify,
            )
            partition = partition if sampling else better
            if not certify and not bound_meets(partition.objective, certificate.best_bound):
                partition = search(parts, self.k, self.geometry, run, partition, keep_going=True)
        if sampling:
            details["guarantee"] = _guarantee(sampling, partition, certificate, first)
        return partition, certificate, details

    @property
    def _is_tiny(self) -> bool:
        return len(self.points) <= 60 and not self.geometry.radius


def _prove(
    partition: Partition,
    points: Floats,
    weights: Floats,
    run: Run,
    *,
    completely: bool = False,
    bound: bool = True,
) -> tuple[Partition, Certificate]:
    """A lower bound for the problem that `partition` answers, and any better partition met."""
    certificate, count = Certificate(), len(points)
    is_small = count <= exact.MAX_POINTS_UNTIMED or len(partition.centers) == 1
    if completely or (is_small and not partition.geometry.radius):
        nodes = np.inf if completely or run.timed else max(_DEFAULT_PROOF_WORK / count, count + 1)
        nodes /= 1 if partition.geometry.is_means or len(partition.centers) == 1 else 10
        step = run.phase(0.9 if completely else 0.5 if bound else 1.0)
        partition, certificate = exact.search_completely(partition, points, weights, step, nodes)
    if bound and not bound_meets(partition.objective, certificate.best_bound):
        certificate = certificate.merged(lower_bound(partition, points, weights, run))
    return partition, certificate


def _guarantee(
    sampling: Plan, partition: Partition, certificate: Certificate, run: Run
) -> str | None:
    """Why the result is within 1 + eps of the optimum, if that is known."""
    if partition.objective <= (1 + sampling.eps) * certificate.best_bound:
        return "proved by the lower bound"
    if sampling.meets_theorem(sampling.eps) and not run.stopped:
        return "with constant probability, by Theorem 1.6"
    return None


def _cluster_in_parts(
    points: Any, k: int, weights: Any, init: Any, geometry: Geometry, run: Run
) -> Result:
    parts = distributed.open_parts(points, weights, geometry, run)
    k = as_group_count(k, parts.count, "points")
    partition = search(
        parts, k, geometry, run, _start(parts, init, k, geometry, run), keep_going=True
    )
    return _result(
        partition, Certificate(), "auto", run, details={"sizes": partition.sizes.tolist()}
    )


def _start(parts: Parts, init: Any, k: int, geometry: Geometry, run: Run) -> Partition | None:
    if init is None:
        return None
    values = as_numbers(init, "init")
    if (
        values.shape == (parts.count,)
        and isinstance(parts, MemoryParts)
        and (parts.dimension > 1 or k < parts.count or set(values) <= set(range(k)))
    ):
        return _labelled_partition(parts, as_indices(values, k, "init's labels"), k, geometry, run)
    centers = geometry.embed(values, "init") if values.ndim == 2 or parts.dimension == 1 else values
    if centers.shape != (k, parts.dimension):
        raise InputError(
            f"init must be {k} centres shaped like the points, or one label per point; its shape "
            f"is {values.shape}."
        )
    return Partition.priced(parts, centers.astype(np.float64), np.ones(k), geometry).recentered(run)


def score_labels(
    points: Any, labels: Any, *, p: float = 2, metric: str = "euclidean", weights: Any = None
) -> tuple[Floats, Floats]:
    """The best centres for given labels, which count from 0, and the loads there."""
    geometry, run = Geometry.named(metric, as_real(p, "p", least=1)), Run()
    vectors = geometry.embed(points)
    parts = MemoryParts.of(vectors, as_weights(weights, len(vectors)), run)
    labels = as_indices(labels, len(vectors), "labels")
    partition = _labelled_partition(parts, labels, labels.max() + 1, geometry, run)
    return geometry.coordinates(partition.centers), partition.loads


def _labelled_partition(
    parts: MemoryParts, labels: Any, k: int, geometry: Geometry, run: Run
) -> Partition:
    """Given labels, with their best centres."""
    labelled = parts.with_labels(labels)
    members = labelled.pick(lambda part: part.pick(np.unique(part.labels, return_index=True)[1]))
    centers = np.repeat(members.points[:1], k, axis=0)
    centers[members.labels] = members.points
    return Partition.measured(labelled, centers, geometry).recentered(run)


def _result(
    partition: Partition, certificate: Certificate, method: str, run: Run, **extras: Any
) -> Result:
    geometry = partition.geometry
    parameters = {
        "k": len(partition.centers),
        "p": geometry.p,
        "metric": geometry.metric,
        "method": method,
    }
    return conclude(
        run,
        "cluster",
        partition.parts.all_labels(),
        partition.loads,
        certificate,
        centers=geometry.coordinates(partition.centers),
        parameters=parameters | {"seed": run.seed, "backend": run.backend},
        **extras,
    )
