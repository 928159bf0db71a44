"""What keeps a large family of kernels quick to compile and to call.

numba passes a tuple of arrays word by word, and checks every index for being negative. So the
search passes one pointer to its arrays, and reads them as flat views.
"""

import hashlib
import operator
from collections.abc import Callable
from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    intrinsic,
    lower_builtin,
    lower_getattr_generic,
    make_attribute_wrapper,
    models,
    register_model,
    type_callable,
)

from composer.compiled import inline_kernel, inner_kernel, summing_kernel

__all__ = [
    "Record",
    "View",
    "inline_kernel",
    "inner_kernel",
    "summing_kernel",
    "views_of",
]

View = Any
"""An array outside a kernel. Inside, it has `len`, `width` and indices of at least 0."""
Record = Any
"""One entry of an array of records, whose fields a kernel reads as attributes."""


class _View(types.Type):
    """An array in C order of one or two dimensions. No index may be negative."""

    def __init__(self, dtype: types.Type, ndim: int) -> None:
        self.dtype, self.ndim = dtype, ndim
        super().__init__(f"View({dtype}, {ndim})")

    @property
    def mangling_args(self) -> tuple[str, tuple[types.Type, int]]:
        return "View", (self.dtype, self.ndim)


@register_model(_View)
class _ViewModel(models.StructModel):
    def __init__(self, manager: Any, view: _View) -> None:
        members = [
            ("data", types.CPointer(view.dtype)),
            ("length", types.intp),
            ("width", types.intp),
        ]
        super().__init__(manager, view, members)


make_attribute_wrapper(_View, "width", "width")


def _item_type(view: Any, index: Any) -> types.Type | None:
    if not isinstance(view, _View):
        return None
    return (
        _View(view.dtype, 1) if view.ndim == 2 and isinstance(index, types.Integer) else view.dtype
    )


def _address(context: Any, builder: Any, kinds: Any, values: Any) -> tuple[Any, Any]:
    """Of what an index names, and the view's width."""
    data, width = builder.extract_value(values[0], 0), builder.extract_value(values[0], 2)
    if isinstance(kinds[1], types.Integer):
        indices = [(values[1], kinds[1])]
    else:
        indices = list(zip(cgutils.unpack_tuple(builder, values[1]), kinds[1], strict=True))
    offset, *column = (context.cast(builder, index, kind, types.intp) for index, kind in indices)
    offset = builder.mul(offset, width) if kinds[0].ndim == 2 else offset
    return builder.gep(data, [builder.add(offset, *column) if column else offset], True), width


def _new_view(context: Any, builder: Any, view: _View, *members: Any) -> Any:
    made = context.get_value_type(view)(None)
    for at, member in enumerate(members):
        made = builder.insert_value(made, member, at)
    return made


type_callable(operator.getitem)(lambda _: lambda view, index: _item_type(view, index))
type_callable(len)(lambda _: lambda view: types.intp if isinstance(view, _View) else None)


@type_callable(operator.setitem)
def _type_setitem(context: Any) -> Callable[..., Any]:
    return lambda view, index, value: types.none if isinstance(view, _View) else None


@lower_builtin(len, _View)
def _length(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.extract_value(values[0], 1)


@lower_builtin(operator.getitem, _View, types.Any)
def _get_item(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    address, width = _address(context, builder, signature.args, values)
    if isinstance(item := signature.return_type, _View):
        return _new_view(context, builder, item, address, width, width)
    return context.unpack_value(builder, item, address)


@lower_builtin(operator.setitem, _View, types.Any, types.Any)
def _set_item(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    address, item = _address(context, builder, signature.args, values)[0], signature.args[0].dtype
    value = context.cast(builder, values[2], signature.args[2], item)
    if isinstance(item, types.Record):
        cgutils.raw_memcpy(builder, address, value, cgutils.intp_t(1), item.size, 8)
    else:
        context.pack_value(builder, item, value, address)
    return context.get_dummy_value()


class _Views(types.Type):
    """A pointer to views of the arrays of a named tuple."""

    def __init__(self, arrays: types.NamedTuple) -> None:
        self.members = types.Tuple([_View(array.dtype, array.ndim) for array in arrays])
        self.fields = arrays.fields
        super().__init__(f"Views({arrays})")

    @property
    def mangling_args(self) -> tuple[str, tuple[str]]:
        return "Views", (hashlib.sha1(self.name.encode()).hexdigest()[:8],)


@register_model(_Views)
class _ViewsModel(models.PrimitiveModel):
    def __init__(self, manager: Any, views: _Views) -> None:
        super().__init__(
            manager, views, manager.lookup(views.members).get_value_type().as_pointer()
        )


@infer_getattr
class _ViewsAttribute(AttributeTemplate):
    key = _Views

    def generic_resolve(self, views: _Views, name: str) -> types.Type | None:
        return views.members[views.fields.index(name)] if name in views.fields else None


@lower_getattr_generic(_Views)
def _member(context: Any, builder: Any, views: _Views, pointer: Any, name: str) -> Any:
    return builder.load(cgutils.gep_inbounds(builder, pointer, 0, views.fields.index(name)))


@intrinsic
def views_of(typing_context: Any, arrays: types.NamedTuple) -> Any:
    """In a kernel: a named tuple of arrays, as one pointer. It lasts until that kernel returns."""
    views = _Views(arrays)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = cgutils.alloca_once(builder, context.get_value_type(views.members))
        for at, kind in enumerate(arrays):
            array = context.make_array(kind)(context, builder, builder.extract_value(values[0], at))
            shape = cgutils.unpack_tuple(builder, array.shape)
            view = _new_view(context, builder, views.members[at], array.data, shape[0], shape[-1])
            builder.store(view, cgutils.gep_inbounds(builder, pointer, 0, at))
        return pointer

    return views(arrays), generate
