"""What a Solution shows of its answer, worked out in advance, so that it can be stored."""

import io
from typing import Any, Self

import attrs
from attrs import evolve, frozen
from scipy import sparse

from composer.arrays import Ints
from composer.errors import ComposerError, InputError
from composer.model.answer import Answer
from composer.model.clustering import Clustering
from composer.model.columns import is_instance


@frozen(eq=False)
class Snapshot:
    """Plain values only. The fields' names are those in a pickle."""

    summary: str
    headline: str
    n_clusters: int
    memberships: dict[str, Any] | None = None
    """The arrays of a CSR matrix; None where the labels say it all."""
    frame: Any = None
    """A pandas frame, or a polars frame in the Arrow stream format."""
    picture: dict[str, Any] | None = None
    why_missing: str = ""
    """The message for a frame or a picture that is not there."""

    @classmethod
    def without_rows(cls, answer: Answer, why: str, name_groups: bool = True) -> Self:
        from composer.present.summary import headline, summarize

        held = answer.clustering.memberships
        return cls(
            summarize(answer, with_constraints=name_groups),
            headline(answer),
            len(answer.clustering.centers),
            None
            if held is None
            else {"data": held.data, "indices": held.indices, "indptr": held.indptr},
            why_missing=why,
        )

    @classmethod
    def of(cls, answer: Answer) -> Self:
        from composer.present.plots import picture_of
        from composer.present.results import result_frame

        found = evolve(
            cls.without_rows(answer, ""), picture=attrs.asdict(picture_of(answer), recurse=False)
        )
        try:
            return evolve(found, frame=_packed(result_frame(answer)))
        except ComposerError as error:  # The clustering is worth storing all the same.
            return evolve(found, why_missing=f"This Solution was stored without its rows. {error}")

    def membership_matrix(self, labels: Ints) -> sparse.csr_array:
        shape = len(labels), self.n_clusters
        if (held := self.memberships) is not None:
            return sparse.csr_array(
                (held["data"], held["indices"], held["indptr"]), shape, copy=True
            )
        points, clusters, amounts = Clustering(labels[:0], labels).pairs()
        return sparse.csr_array((amounts, (points, clusters)), shape)

    def to_frame(self) -> Any:
        if self.frame is None:
            raise InputError(self.why_missing)
        if not isinstance(self.frame, bytes):
            return self.frame.copy()
        import polars as pl

        return pl.read_ipc_stream(self.frame)

    def plot(self, ax: Any) -> Any:
        from composer.present.plots import draw_picture
        from composer.present.projection import Picture

        if self.picture is None:
            raise InputError(self.why_missing)
        return draw_picture(Picture(**self.picture), self.headline, ax)


def _packed(frame: Any) -> Any:
    """polars does not promise that another version reads its pickles."""
    if not is_instance(frame, "polars", "DataFrame"):
        return frame
    frame.write_ipc_stream(stream := io.BytesIO())
    return stream.getvalue()
