"""One task for each partition, and their results merged on the workers."""

import uuid
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from attrs import frozen
from dask.bag import Bag
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, Task, TaskRef

_FAN_IN = 8


@frozen(eq=False)
class Partitions:
    """Lazy values, in order."""

    graph: Mapping[Any, Any]
    keys: Sequence[Any]

    @classmethod
    def of_values(cls, values: Iterable[Any]) -> "Partitions":
        name = _new_name("part")
        graph = {(name, at): DataNode((name, at), value) for at, value in enumerate(values)}
        return cls(graph, list(graph))

    @classmethod
    def of_delayed(cls, delayed: Sequence[Any]) -> "Partitions":
        graph: dict[Any, Any] = {}
        for shared in {id(part.dask): part.dask for part in delayed}.values():
            graph.update(shared)
        return cls(graph, [part.key for part in delayed])

    def __len__(self) -> int:
        return len(self.keys)

    def only(self, places: Iterable[int]) -> "Partitions":
        return Partitions(self.graph, [self.keys[at] for at in places])

    def map(
        self, job: Callable[..., Any], *beside: "Partitions | Sequence[Any]", name: str = ""
    ) -> "Partitions":
        """`job(value, *others)`, with one item of each of `beside` for each partition."""
        name, graph = _new_name(name or name_of(job)), dict(self.graph)
        shared = _new_name("job")
        graph[shared] = DataNode(shared, job)
        columns = [[TaskRef(key) for key in self.keys]]
        for others in beside:
            if isinstance(others, Partitions):
                graph.update(others.graph)
                columns.append([TaskRef(key) for key in others.keys])
            else:
                columns.append([DataNode(None, other) for other in others])
        for at, arguments in enumerate(zip(*columns, strict=True)):
            graph[name, at] = Task((name, at), _call, TaskRef(shared), *arguments)
        return Partitions(graph, [(name, at) for at in range(len(self))])

    def merged(self, merge: Callable[[list[Any]], Any]) -> Any:
        """Compute the values, and merge neighbours until one is left."""
        graph, keys = dict(self.graph), list(self.keys)
        while True:
            name, runs = _new_name("merge"), range(0, len(keys), _FAN_IN)
            for at in runs:
                parts = map(TaskRef, keys[at : at + _FAN_IN])
                graph[name, at] = Task((name, at), _merge, merge, *parts)
            keys = [(name, at) for at in runs]
            if len(keys) == 1:
                return Delayed(keys[0], graph).compute()

    def computed(self) -> list[Any]:
        return self.map(_listed).merged(_joined)

    def persisted(self) -> "Partitions":
        """The result of `map`, kept on the workers. A lost partition is computed again."""
        kept = Bag(self.graph, self.keys[0][0], len(self)).persist(optimize_graph=False)
        return Partitions(dict(kept.dask), self.keys)

    def delayed(self) -> list[Any]:
        name = _new_name("layer")
        graph = HighLevelGraph.from_collections(name, self.graph)
        return [Delayed(key, graph, layer=name) for key in self.keys]


def name_of(job: Callable[..., Any]) -> str:
    """What Dask's dashboard calls its tasks."""
    return getattr(job, "func", job).__name__


def _new_name(job: str) -> str:
    return f"kcomposer_{job.strip('_')}-{uuid.uuid4().hex}"


def _call(job: Callable[..., Any], *arguments: Any) -> Any:
    return job(*arguments)


def _merge(merge: Callable[[list[Any]], Any], *parts: Any) -> Any:
    return merge(list(parts))


def _listed(value: Any) -> list[Any]:
    return [value]


def _joined(lists: list[list[Any]]) -> list[Any]:
    return [value for values in lists for value in values]
