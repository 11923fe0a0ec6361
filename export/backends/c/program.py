"""A graph as the pieces of a C file, for a template to put together."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from edgezoo.export.backends.c.kernels.elementwise import takes_coarse_activations
from edgezoo.export.backends.c.listing import FLASH_ARRAYS, Listing
from edgezoo.export.backends.c.literals import initializer, wrapped
from edgezoo.export.backends.c.statements import Statement, assignment
from edgezoo.export.backends.c.storage import Storage, plan
from edgezoo.export.backends.c.translation import Translation
from edgezoo.export.backends.c.views import Buffer, View
from edgezoo.export.graph.ir import Graph

BYTES = {"int64_t": 8, "float": 4, "int32_t": 4, "int16_t": 2}
MOST_AVR_BYTES = 62_500  # The first 64 KB also hold the vectors, the tables, and the strings of a sketch.
SCRATCH = {"int64_t": "wide", "float": "real", "int32_t": "narrow", "int16_t": "counts"}


@dataclass(frozen=True)
class Program:
    """Its code reaches variables and scratch through `d`, and each input through a pointer of that name."""

    inputs: Mapping[str, Buffer]
    outputs: Mapping[str, Buffer]
    """Each is named by the C expression that points at it once the body has run."""
    variables: Sequence[Buffer]
    scratch: Sequence[Buffer]
    index_type: str
    constants: str
    body: str
    forget: str
    """Statements that give the learned variables their initial values."""
    clear: str
    """The same for the others."""


def compile_graph(graph: Graph, fixed: bool, given_outputs: bool = False) -> Program:
    """`graph` is prepared; with `fixed`, lowered to Q20. With `given_outputs`, each output goes through a
    pointer of its name, and else it stays in scratch."""
    listing = Listing()
    translation = Translation(listing, fixed, takes_coarse_activations(graph))
    type_of, tensors = translation.type_of, translation.tensors
    inputs = {name: Buffer(name, type_of(value), value.size, "given") for name, value in graph.inputs.items()}
    tensors.update({value: View.of(inputs[name], value.shape) for name, value in graph.inputs.items()})
    variables = {
        each: View.of(Buffer(f"v{at}", type_of(each), each.size, "variable"), each.shape)
        for at, each in enumerate(variable.current for variable in graph.variables)
    }
    tensors.update(variables)
    translation.walk(graph.nodes, [*graph.outputs.values(), *(each.next for each in graph.variables)])

    def apart(view: View) -> View:
        """A copy, unless the view is in scratch, which nothing alters once it is written."""
        scratch = view.buffer.role == "scratch"
        return view if scratch else listing.assign(listing.scratch(view.buffer.type, view.shape), view)

    outputs = {name: apart(translation.packed(value)) for name, value in graph.outputs.items()}
    updates = {}
    for each in graph.variables:
        current, following = variables[each.current], translation.tensor(each.next)
        if following != current:
            view = following if isinstance(following, View) else translation.packed(each.next)
            updates[current] = apart(view)
    for name, view in outputs.items() if given_outputs else ():
        outputs[name] = View.of(Buffer(name, view.buffer.type, graph.outputs[name].size, "given"), view.shape)
        updates[outputs[name]] = view
    storage = plan(listing.statements, updates, [] if given_outputs else outputs.values())

    resets: dict[bool, list[Statement]] = {True: [], False: []}
    for each in graph.variables:
        initial = listing.constant(type_of(each.current), each.initial, "initial")
        resets[each.learned].append(assignment(variables[each.current], initial, seldom=True))
    arrays = _buffers([*storage.statements, *resets[True], *resets[False]])
    widest = max(
        (each.data.max() for each in arrays if each.type == "ez_index" and each.data is not None), default=0
    )
    return Program(
        inputs=inputs,
        outputs={
            name: Buffer(
                _address(view.buffer, storage, view.offset), view.buffer.type, graph.outputs[name].size
            )
            for name, view in outputs.items()
        },
        variables=[view.buffer for view in variables.values()],
        scratch=[Buffer(SCRATCH[type], type, storage.sizes[type]) for type in BYTES if type in storage.sizes],
        index_type="uint8_t" if widest < 256 else "uint16_t",
        constants=_constants(arrays, listing, storage.statements),
        body=_text(storage.statements, storage),
        forget=_text(resets[True], storage),
        clear=_text(resets[False], storage),
    )


def _buffers(statements: Sequence[Statement]) -> list[Buffer]:
    return list(dict.fromkeys(view.buffer for each in statements for view in (*each.reads, *each.writes)))


def _address(buffer: Buffer, storage: Storage, offset: int = 0) -> str:
    home = storage.home(buffer)
    if home.role == "given":
        return home.name
    if home.role == "variable":
        return f"d->memory.{home.name} + {offset}".removesuffix(" + 0")
    return f"d->scratch.{SCRATCH[home.type]} + {storage.offsets[home] + offset}".removesuffix(" + 0")


def _text(statements: Sequence[Statement], storage: Storage) -> str:
    lines = [line for statement in statements for line in statement.lines]
    named = set(re.findall(r"\w+", " ".join(lines)))
    pointers = [
        f"{each.type} {each.name}[1];"
        if each in storage.scalars
        else f"{each.type} *const {each.name} = {_address(each, storage)};"
        for each in _buffers(statements)
        if each.role in ("scratch", "variable") and each.name in named
    ]
    return "\n".join(wrapped(f"    {line}") for line in [*pointers, *[""] * bool(pointers), *lines])


def _is_aligned(array: Buffer) -> bool:
    """Long arrays for speed, and int8 tiles because a Cortex-M4 faults on `ldrd` from half a word."""
    return array.size >= 16 or array.type == "int16_t"


def _constants(buffers: Sequence[Buffer], listing: Listing, statements: Sequence[Statement]) -> str:
    """On an AVR the arrays stay in flash, but for those that a kernel takes by a plain pointer."""
    by_pointer = set(
        re.findall(r"\bez_\w+\b(?!\[)", " ".join(line for each in statements for line in each.lines))
    )
    constants = [each for each in buffers if each.role == "constant"]
    taken = tuple(f"ez_{title}" for title in FLASH_ARRAYS)
    in_flash = [each for each in constants if each.name.startswith(taken) or each.name not in by_pointer]
    flash_bytes = sum(each.size * {**BYTES, "uint16_t": 2}.get(each.type, 1) for each in in_flash)
    records = [
        wrapped(f"static const {type} {name} = {{{fields}}};")
        for (type, fields), name in listing.records.items()
    ]
    kernels = [f"{macro}({name}, {argument})" for (macro, argument), name in listing.kernels.items()]
    arrays = [
        f"static const {'EZ_IN_FLASH ' * (each in in_flash)}{each.type} {each.name}[{each.size}]"
        f"{' EZ_ALIGNED' * _is_aligned(each)} = {initializer(each.data, each.type)};"
        for each in constants
    ]
    refusal = [
        "#ifdef EZ_FLASH_IS_APART",
        f'#error "An AVR reaches 64 KB of weights, not {flash_bytes} bytes. Use int8, or a smaller model."',
        "#endif",
    ]
    return "\n".join([*refusal * (flash_bytes > MOST_AVR_BYTES), *records, *kernels, *arrays])
