"""A scikit-learn estimator. See docs/sklearn.md."""

import inspect
import warnings
from collections.abc import Mapping, Sized
from numbers import Integral
from typing import Any, Self

import numpy as np
from scipy import sparse

from composer.api.binding import read_constraints
from composer.api.geometry import coordinate_space
from composer.api.input_warnings import scaling_settled
from composer.api.request import Request
from composer.api.solution import FORMAT, Solution, require_known_format
from composer.api.solving import solve
from composer.api.vectors import row_lengths
from composer.arrays import Floats, Ints
from composer.errors import InfeasibleError, InputError, some, unknown
from composer.model.constraint import fill_in_new_keys
from composer.model.table import Table
from composer.space.base import Space
from composer.space.coordinates import METRICS
from composer.space.matrix import MatrixSpace

try:
    import sklearn  # noqa: F401
except ImportError:
    raise ImportError(
        "composer.sklearn needs scikit-learn, from the extra 'sklearn'. Run `pip install "
        'scikit-learn`; or install kcomposer with it: `pip install ".[sklearn]"` in its folder, or '
        '`pip install "kcomposer[sklearn] @ git+URL"` with the URL of its repository.',
        name="sklearn",
    ) from None

from sklearn.base import (
    BaseEstimator,
    ClassNamePrefixFeaturesOutMixin,
    ClusterMixin,
    TransformerMixin,
)
from sklearn.utils.validation import (
    check_is_fitted,
    check_non_negative,
    check_random_state,
    validate_data,
)

__all__ = ["ConstrainedClustering"]

_NOT_KEPT = "The estimator has kept no rows. Fit it with keep_data=True."
_CHOICES = {
    "objective": ("means", "median", "center", "count", "cover"),
    "metric": (*METRICS, "precomputed"),
}


class ConstrainedClustering(
    ClassNamePrefixFeaturesOutMixin, ClusterMixin, TransformerMixin, BaseEstimator
):
    """Clustering under any constraints; by default k-means.

    Args:
        n_clusters: The number of clusters; None for no limit.
        size_min: The least size of a cluster, or a list with one for each.
        size_max: The largest size of a cluster, or a list with one for each.
        constraints: Further constraints, as in `solve`. `fit` takes the columns that they name.
        allow_fewer: Whether there may be fewer than `n_clusters` clusters.
        objective: "means", "median", "center", "count" or "cover". The last two may open fewer
            than `n_clusters`.
        metric: "euclidean", "manhattan", "chebyshev", "cosine", "haversine", or "precomputed",
            for which a row of `X` has the distances to the rows given to `fit`.
        effort: "fast", "normal", "thorough" or "exact", as in `solve`.
        time_limit: Seconds, as in `solve`.
        random_state: A seed, a RandomState, or None for numpy's global one.
        keep_data: Whether `solution_` keeps the input, which its `to_frame` and `plot` need.

    Attributes:
        labels_: Each row's cluster; -1 for an outlier.
        cluster_centers_: One row for each cluster; None for "precomputed".
        inertia_: The objective's value.
        solution_: The `Solution`, with its lower bound, factor and route.
    """

    def __init__(
        self,
        n_clusters: int | None = 8,
        size_min: Any = None,
        size_max: Any = None,
        *,
        constraints: Any = (),
        allow_fewer: bool = False,
        objective: str = "means",
        metric: str = "euclidean",
        effort: str = "normal",
        time_limit: float | None = None,
        random_state: Any = None,
        keep_data: bool = True,
    ) -> None:
        self.n_clusters = n_clusters
        self.size_min = size_min
        self.size_max = size_max
        self.constraints = constraints
        self.allow_fewer = allow_fewer
        self.objective = objective
        self.metric = metric
        self.effort = effort
        self.time_limit = time_limit
        self.random_state = random_state
        self.keep_data = keep_data

    def fit(self, X: Any, y: Any = None, columns: Any = None, weights: Any = None) -> Self:
        """Cluster `X`; `y` is ignored.

        `columns` is a dict or a frame with the columns that constraints name. `weights` multiply
        each row's cost; a row still counts once towards the sizes.
        """
        points = self._rows(X, reset=True)
        self._check_parameters(n_points := points.shape[0])
        if self.metric == "precomputed" and points.shape[1] != n_points:
            raise InputError(
                f"With metric='precomputed', X is the square matrix of the distances between its "
                f"rows, but it has shape {points.shape}."
            )
        arguments = {"columns": _columns_of_rows(columns, n_points), "weights": weights}
        with scaling_settled():  # Here, scaling is the job of an earlier step.
            solution = self._solve(points, arguments)
        self.solution_ = solution if self.keep_data else solution._without_rows(_NOT_KEPT)
        self.labels_, self.inertia_ = self.solution_.labels, self.solution_.cost
        self.cluster_centers_ = self.solution_.centers
        self._n_features_out = self.solution_.memberships.shape[1]
        return self

    def predict(self, X: Any) -> Ints:
        """The nearest center of each row. The constraints bind only the rows given to `fit`."""
        space = self._space(X)
        if not space.n_sites:
            return np.full(space.n_points, -1)
        return space.nearest(np.arange(space.n_sites))[0]

    def transform(self, X: Any) -> Floats:
        """The distance from each row to each center."""
        space = self._space(X)
        return space.to_user_units(space.table())

    def score(self, X: Any, y: Any = None) -> float:
        """Minus the objective's value, with each row at its nearest center.

        For "count" and "cover" it is minus the sum of the distances.
        """
        space = self._space(X)
        distances = space.to_user_units(space.table().min(axis=1, initial=np.inf))
        if self.objective == "center":
            return -float(distances.max())
        is_squared = self.objective == "means" and self.metric != "cosine"
        return -float((distances ** (2 if is_squared else 1)).sum())

    def __sklearn_tags__(self) -> Any:
        tags, is_supplied = super().__sklearn_tags__(), self.metric == "precomputed"
        tags.input_tags.pairwise = tags.input_tags.positive_only = is_supplied
        tags.input_tags.sparse = not is_supplied
        return tags

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_format": FORMAT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A parameter that is newer than the pickle gets its default."""
        parameters = inspect.signature(ConstrainedClustering).parameters
        state = {name: parameter.default for name, parameter in parameters.items()} | state
        require_known_format(state.pop("_format", 0))
        given = state["constraints"]
        for constraint in given if isinstance(given, list | tuple) else [given]:
            fill_in_new_keys(constraint)
        super().__setstate__(state)

    @property
    def _may_open_fewer(self) -> bool:
        return self.allow_fewer or self.objective in ("count", "cover")

    def _check_parameters(self, n_points: int) -> None:
        if not isinstance(self.keep_data, bool | np.bool_):
            raise InputError(f"keep_data must be True or False, not {self.keep_data!r}.")
        for name, known in _CHOICES.items():
            if not isinstance(value := getattr(self, name), str) or value not in known:
                raise unknown(name, value, known)
        if (count := self.n_clusters) is None:
            return
        if not isinstance(count, Integral) or isinstance(count, bool) or count < 1:
            raise InputError(f"n_clusters must be a whole number of at least 1, not {count!r}.")
        if n_points < count and not self._may_open_fewer:
            raise InputError(
                f"n_samples={n_points} should be >= n_clusters={count}; or set allow_fewer=True."
            )

    def _solve(self, points: Floats, arguments: dict[str, Any]) -> Solution:
        seed = self.random_state
        if not isinstance(seed, Integral):
            seed = check_random_state(seed).randint(2**31 - 1)
        arguments |= {"objective": self.objective, "metric": self.metric, "seed": seed}
        arguments |= {"effort": self.effort, "time_limit": self.time_limit}
        constraints = [
            *_size_bound("size_min", "privacy:min", self.size_min),
            *_size_bound("size_max", "capacity:max", self.size_max),
            *read_constraints(self.constraints),
        ]
        solution = solve(points, self.n_clusters, constraints=constraints, **arguments)
        if self._may_open_fewer or self.n_clusters in (None, solution.memberships.shape[1]):
            return solution
        # Asked for only now, since a least number of clusters rules out the fastest routes.
        constraints.append(f"representative:min={self.n_clusters}")
        try:
            return solve(points, self.n_clusters, constraints=constraints, **arguments)
        except InfeasibleError as proof:
            raise InfeasibleError(
                f"The constraints allow fewer than n_clusters={self.n_clusters} clusters. "
                f"Lower it, or set allow_fewer=True. {proof}"
            ) from None

    def _rows(self, X: Any, reset: bool) -> Any:
        """`X`, validated. float32 and sparse rows stay so."""
        is_supplied = self.metric == "precomputed"
        kinds = {"dtype": [np.float64, np.float32], "accept_sparse": not is_supplied and "csr"}
        rows = validate_data(self, X, reset=reset, **kinds)
        if is_supplied:
            check_non_negative(rows, f"{type(self).__name__} with metric='precomputed'")
        return _with_directions(rows) if self.metric == "cosine" else rows

    def _space(self, X: Any) -> Space:
        """The rows of `X`, with the centers as the sites."""
        check_is_fitted(self)
        rows = self._rows(X, reset=False)
        if not self._n_features_out:
            table = np.zeros((rows.shape[0], 0))
        elif self.metric == "precomputed":
            table = rows[:, self.solution_.center_indices]
        else:
            request = Request(rows, metric=self.metric)
            return coordinate_space(request, rows, Table(rows.shape[0]), self.cluster_centers_)[0]
        return MatrixSpace(table, sites_are_points=False, is_metric=False)


def _with_directions(rows: Any) -> Any:
    """Vectorizers give a row of zeros for a text of unknown words, and a pipeline must go on."""
    if not len(zeros := np.flatnonzero(row_lengths(rows) == 0)):
        return rows
    warnings.warn(
        f"The metric cosine compares directions, and a row of zeros has none: see the rows "
        f"{some(zeros)} of X. They count as lying along the first feature.",
        stacklevel=4,
    )
    ones = np.ones(len(zeros), rows.dtype)
    return rows + sparse.csr_array((ones, (zeros, 0 * zeros)), rows.shape)


def _columns_of_rows(columns: Any, n_rows: int) -> dict[str, Any] | None:
    """Cross-validation splits a frame or a record array along with `X`, but passes a dict whole."""
    if columns is None:
        return None
    if isinstance(columns, Mapping):
        for name, values in columns.items():
            if isinstance(values, Sized) and not isinstance(values, str) and len(values) > n_rows:
                raise InputError(
                    f"The column {name!r} has {len(values)} values, and X has {n_rows} rows. "
                    "Cross-validation does not split a dict along with X: pass columns as a "
                    "frame, such as pandas.DataFrame(columns)."
                )
        return dict(columns)
    names = getattr(columns, "columns", getattr(getattr(columns, "dtype", None), "names", None))
    if names is None:
        raise InputError("columns must be a frame, a record array, or a dict of arrays by name.")
    return {name: columns[name] for name in names}


def _size_bound(name: str, key: str, value: Any) -> list[Any]:
    if value is None:
        return []
    sizes = np.ravel(value)
    if not (len(sizes) and sizes.dtype.kind in "iuf" and all(map(_is_count, sizes.tolist()))):
        raise InputError(
            f"{name} must be a whole number of at least 0, or a list of them, not {value!r}."
        )
    return [f"{key}={'/'.join(str(int(size)) for size in sizes)}"]


def _is_count(size: float) -> bool:
    return size >= 0 and float(size).is_integer()
