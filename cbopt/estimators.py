"""scikit-learn estimators.

Balanced labels are not nearest-centre labels. `predict` sends a point to the centre where
`center_weights_` x cost is least, with the weights fitted to reproduce `labels_`. It can differ
from `labels_` for points near a boundary, which were placed one by one to level the loads.
`rules` bind `labels_`, and not what `predict` says of other points. If no labels meet them, `fit`
raises `InputError` with the reason.

X may be a GeoDataFrame with a CRS, which then decides the metric unless that is "haversine".
"""

import numbers
from dataclasses import replace
from types import SimpleNamespace
from typing import Any, Self

import numpy as np
from sklearn.base import (
    BaseEstimator,
    ClassNamePrefixFeaturesOutMixin,
    ClusterMixin,
    TransformerMixin,
)
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted, check_non_negative, validate_data

from cbopt.api.cluster import cluster
from cbopt.api.locate import locate
from cbopt.arrays import Floats, Ints, column_loads
from cbopt.errors import InputError
from cbopt.problem import Geometry
from cbopt.problem.costs import Distances, cost_matrix
from cbopt.problem.labels import (
    aligned,
    as_pandas,
    is_default,
    is_longitude_first,
    row_labels,
    squared_up,
)
from cbopt.problem.maps import DEFAULT_METRIC, attribute, is_map, metric_of, shapes_of
from cbopt.problem.problem import with_attributes
from cbopt.problem.rules import in_places
from cbopt.problem.validation import as_count, as_weights
from cbopt.result import Result

_PASSED_ON = ("method", "backend", "time_limit", "threads", "shares", "then", "slack", "max_load")
_WEIGHT_FITTING_ROWS = 20_000
_WEIGHT_FITTING_COSTS = 10_000_000  # rows x clusters
_WEIGHT_FITTING_STEPS = 60


class _CostBalanced(ClassNamePrefixFeaturesOutMixin, TransformerMixin, ClusterMixin, BaseEstimator):
    n_clusters: int | None
    metric: str
    random_state: Any
    _power: float
    # These also serve estimators that were pickled before they had such parameters.
    rules: Any = None
    shares: Any = None
    then: str | None = None
    slack: float | None = None
    max_load: float | None = None
    _is_reversed = False  # whether X has longitude first
    _map: Any = None  # an empty GeoSeries with the CRS of X, if that was a map
    _map_metric = ""

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        given, index, sample_weight = X, row_labels(X), attribute(X, sample_weight, "sample_weight")
        self._map, self._map_metric = None, ""
        if is_map(X):
            self._map, self._map_metric = X.geometry.iloc[:0], _metric_of_map(self.metric, X)
        X = self._validated(squared_up(X) if self.metric == "precomputed" else X, reset=True)
        if self.n_clusters is None and self.max_load is None:
            raise InputError("n_clusters=None asks for the fewest that keep max_load; give one.")
        if self.n_clusters is not None and len(X) < as_count(self.n_clusters, "n_clusters"):
            raise InputError(f"n_samples={len(X)} is fewer than n_clusters={self.n_clusters}.")
        weights = None
        if sample_weight is not None:
            weights = as_weights(sample_weight, len(X), "sample_weight", index)
        if weights is not None and not weights.any():
            raise InputError("sample_weight must have at least one weight above zero.")
        seed = self.random_state
        if not isinstance(seed, numbers.Integral):
            seed = check_random_state(seed).randint(2**31)
        shared = {name: getattr(self, name) for name in _PASSED_ON}
        if row_labels(init := getattr(self, "init", ())) is not None and len(init) == len(X):
            shared["init"] = aligned(init, index, "init")
        self.result_ = self._solve(X, weights, given, seed=seed, **shared)
        if len(self.result_.loads) == 0:
            reason = self.result_.reason or "no centres serve every point"
            raise InputError(f"The status is {self.result_.status}: {reason}.")
        if not is_default(index):
            self.result_ = replace(
                self.result_, details={**self.result_.details, "client_ids": index}
            )
        self.labels_, self.loads_ = self.result_.labels, self.result_.loads
        self.objective_, self.lower_bound_ = self.result_.objective, self.result_.lower_bound
        self._n_features_out = self.n_clusters_ = len(self.loads_)
        count = min(_WEIGHT_FITTING_ROWS, _WEIGHT_FITTING_COSTS // self.n_clusters_ + 1)
        rows = np.random.default_rng(0).permutation(len(X))[:count]
        self.center_weights_ = _fitted_weights(
            self._distances(X[rows]) ** self._power, self.labels_[rows]
        )
        return self

    def predict(self, X: Any) -> Ints:
        """The cluster where `center_weights_` x cost is least."""
        return np.asarray((self._costs(X) * self.center_weights_).argmin(axis=1))

    def transform(self, X: Any) -> Floats:
        """The distance to each centre."""
        check_is_fitted(self)
        return self._distances(self._validated(X, reset=False))

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Minus the heaviest load, over its share if there are any, when `predict` assigns X."""
        costs = self._costs(X)
        labels = (costs * self.center_weights_).argmin(axis=1)
        sample_weight = attribute(X, sample_weight, "sample_weight")
        weights = as_weights(sample_weight, len(costs), "sample_weight", row_labels(X))
        loads, shares = column_loads(costs * weights[:, None], labels), self.result_.shares
        return -float((loads if shares is None else loads / shares).max())

    @property
    def _metric(self) -> str:
        return self._map_metric or self.metric

    def _solve(self, X: Floats, weights: Floats | None, given: Any, **shared: Any) -> Result:
        """`given` is X as it came, with the labels, columns and shapes that rules go by."""
        raise NotImplementedError

    def _validated(self, X: Any, *, reset: bool) -> Floats:
        if is_placed := is_map(X) or self._map is not None:
            X = Geometry.named(self._metric, 2).checked(X, "X", self._map)
        array = np.asarray(
            validate_data(self, as_pandas(X), dtype=[np.float64, np.float32], reset=reset)
        )
        # An array that follows a frame has that frame's order of columns.
        names = SimpleNamespace(columns=getattr(self, "feature_names_in_", None))
        if reset:
            self._is_reversed = self.metric == "haversine" and is_longitude_first(names, "X")
        return array[:, ::-1] if self._is_reversed and not is_placed else array

    def _costs(self, X: Any) -> Floats:
        check_is_fitted(self)
        return self._distances(self._validated(X, reset=False)) ** self._power

    def _distances(self, X: Floats) -> Floats:
        return cost_matrix(X, self.cluster_centers_, metric=self._metric)


class _FreeCenters(_CostBalanced):
    def __init__(
        self,
        n_clusters: int | None = 8,
        *,
        metric: str = "euclidean",
        init: Any = None,
        method: str = "auto",
        certify: bool = False,
        backend: str = "highs",
        time_limit: float | None = None,
        random_state: Any = 0,
        threads: int | None = None,
        rules: Any = None,
        shares: Any = None,
        then: str | None = None,
        slack: float | None = None,
        max_load: float | None = None,
    ) -> None:
        self.rules, self.shares = rules, shares
        self.then, self.slack, self.max_load = then, slack, max_load
        self.n_clusters, self.metric, self.init, self.method = n_clusters, metric, init, method
        self.certify, self.backend, self.time_limit = certify, backend, time_limit
        self.random_state, self.threads = random_state, threads

    def _solve(self, X: Floats, weights: Floats | None, given: Any, **shared: Any) -> Result:
        init = as_pandas(shared.get("init", self.init))
        if hasattr(init, "columns") and not is_map(given):
            fitted_on = SimpleNamespace(columns=getattr(self, "feature_names_in_", None))
            init = Geometry.named(self.metric, 2).checked(init, "init", fitted_on)
        shared |= {"metric": self._metric, "init": init, "certify": self.certify}
        points = given if is_map(given) else _labelled(X, row_labels(given)) if self.rules else X
        result = cluster(
            points, self.n_clusters, rules=self.rules, p=self._power, weights=weights, **shared
        )
        self.cluster_centers_ = result.centers
        return result


class CostBalancedKMeans(_FreeCenters):
    """k-means whose heaviest cluster has the least sum of squared distances.

    Args:
        n_clusters: The number of clusters, or None for the fewest that keep `max_load`.
        random_state: The seed: a whole number, a `RandomState` or None.
        metric, init, method, certify, backend, time_limit, threads, rules: See `cbopt.cluster`.
        shares, then, slack, max_load: Likewise.

    Attributes:
        labels_, cluster_centers_, loads_: Each point's cluster; each cluster's centre and cost.
        objective_, lower_bound_: The heaviest load, and a proved bound on the least possible.
        center_weights_: `predict` picks the centre where this times the cost is least.
        n_clusters_: The number of clusters that were made.
        result_: The whole `Result`, with the `total`, the `moves` and the clusters' `names`.

    Raises:
        InputError: From `fit`, if a parameter cannot be used or no labels meet the rules.

    Example:
        >>> model = cbopt.CostBalancedKMeans(2).fit([[0], [2], [10], [14]])
        >>> round(model.objective_, 6)
        8.0
    """

    _power = 2.0


class CostBalancedKMedians(_FreeCenters):
    """Like `CostBalancedKMeans`, with sums of distances to geometric medians.

    Args:
        n_clusters: The number of clusters, or None for the fewest that keep `max_load`.
        random_state: The seed: a whole number, a `RandomState` or None.
        metric, init, method, certify, backend, time_limit, threads, rules: See `cbopt.cluster`.
        shares, then, slack, max_load: Likewise.

    Attributes:
        labels_, cluster_centers_, loads_: Each point's cluster; each cluster's centre and cost.
        objective_, lower_bound_: The heaviest load, and a proved bound on the least possible.
        center_weights_: `predict` picks the centre where this times the cost is least.
        n_clusters_: The number of clusters that were made.
        result_: The whole `Result`, with the `total`, the `moves` and the clusters' `names`.

    Raises:
        InputError: From `fit`, if a parameter cannot be used or no labels meet the rules.

    Example:
        >>> model = cbopt.CostBalancedKMedians(2).fit([[0], [2], [10], [14]])
        >>> round(model.objective_, 6)
        4.0
    """

    _power = 1.0


class CostBalancedKMedoids(_CostBalanced):
    """Like `CostBalancedKMeans`, with centres among the points and the parameters of `locate`.

    With `metric="precomputed"`, `fit` takes the square matrix of distances, and the other methods
    take distances to the fitted points. To a rule, the centres are the points: a pin names the
    medoid, and a limit is one number or one per point.

    Args:
        n_clusters: The number of clusters, or None for the fewest that keep `max_load`.
        metric, p: See `cbopt.cost_matrix`.
        random_state: The seed: a whole number, a `RandomState` or None.
        method, backend, time_limit, threads, rules: See `cbopt.locate`.
        shares, then, slack, max_load: Likewise; `shares` has one number for each point.

    Attributes:
        labels_, cluster_centers_, loads_: Each point's cluster; each cluster's centre and cost.
        objective_, lower_bound_: The heaviest load, and a proved bound on the least possible.
        center_weights_: `predict` picks the centre where this times the cost is least.
        n_clusters_: The number of clusters that were made.
        result_: The whole `Result`, with the `total`, the `moves` and the clusters' `names`.
        medoid_indices_: The rows of X that are the centres.

    Raises:
        InputError: From `fit`, if a parameter cannot be used or no labels meet the rules.

    Example:
        >>> model = cbopt.CostBalancedKMedoids(2).fit([[0], [2], [4], [10], [12], [14]])
        >>> model.medoid_indices_.tolist()
        [1, 4]
    """

    def __init__(
        self,
        n_clusters: int | None = 8,
        *,
        metric: str = "euclidean",
        p: float = 1,
        method: str = "auto",
        backend: str = "highs",
        time_limit: float | None = None,
        random_state: Any = 0,
        threads: int | None = None,
        rules: Any = None,
        shares: Any = None,
        then: str | None = None,
        slack: float | None = None,
        max_load: float | None = None,
    ) -> None:
        self.rules, self.shares = rules, shares
        self.then, self.slack, self.max_load = then, slack, max_load
        self.n_clusters, self.metric, self.p, self.method = n_clusters, metric, p, method
        self.backend, self.time_limit = backend, time_limit
        self.random_state, self.threads = random_state, threads

    @property
    def _power(self) -> float:  # type: ignore[override]
        return self.p

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.pairwise = tags.input_tags.positive_only = self.metric == "precomputed"
        return tags

    def _solve(self, X: Floats, weights: Floats | None, given: Any, **shared: Any) -> Result:
        if self.metric == "precomputed":
            check_non_negative(X, type(self).__name__)
            if X.shape[0] != X.shape[1]:
                raise InputError(f"Precomputed distances must be square, not {X.shape}.")
        rules, index = with_attributes(self.rules, given), row_labels(given)
        if rules and self.metric != "precomputed":
            rules = in_places(rules, X, self._metric, shapes_of(given, self._metric))
        costs = Distances(X, p=self.p, metric=self._metric, weights=weights)
        costs.index = costs.columns = index if rules or self.shares is not None else None
        result = locate(costs, self.n_clusters, rules=rules, **shared)
        self.medoid_indices_ = result.sites
        self.cluster_centers_ = None if self.metric == "precomputed" else X[result.sites]
        return result

    def _distances(self, X: Floats) -> Floats:
        if self.metric == "precomputed":
            return np.asarray(X[:, self.medoid_indices_], dtype=np.float64)
        return super()._distances(X)


def _metric_of_map(metric: str, X: Any) -> str:
    """scikit-learn's defaults are plain values, so "euclidean" cannot count as a choice here."""
    if metric != "euclidean":
        return metric
    if X.geometry.crs is None:
        raise InputError("X has no CRS; state it with .set_crs(), or pass plain coordinates.")
    return str(metric_of(DEFAULT_METRIC, X))


def _labelled(table: Floats, rows: Any) -> Any:
    if rows is None:
        return table
    import pandas as pd

    return pd.DataFrame(table, rows, copy=False)


def _fitted_weights(costs: Floats, labels: Ints) -> Floats:
    """Weights under which the cheapest centres agree best with `labels`.

    A cluster that draws too many points is made dearer, by a step that halves when it overshoots.
    """
    k = costs.shape[1]
    sizes = np.bincount(labels, minlength=k)
    logs, steps, pushed = np.zeros(k), np.full(k, 0.1), np.zeros(k)
    best, fewest = np.ones(k), len(labels) + 1
    for _ in range(_WEIGHT_FITTING_STEPS):
        chosen = (costs * np.exp(logs)).argmin(axis=1)
        if (errors := int((chosen != labels).sum())) < fewest:
            best, fewest = np.exp(logs), errors
        push = np.sign(np.bincount(chosen, minlength=k) - sizes)
        steps = np.minimum(
            steps * np.select([push * pushed < 0, push * pushed > 0], [0.5, 1.2], 1), 1
        )
        logs, pushed = logs + push * steps, push
    return np.asarray(best / best.sum())
