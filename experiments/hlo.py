"""Reading a compiled XLA program's text: its loops, their kernels, and the bytes that those move."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import NamedTuple

_FREE = {"parameter", "constant", "get-tuple-element", "tuple", "bitcast"}
_VIEWS = {"broadcast", "iota", "reshape", "slice", "transpose", "copy", "concatenate", "gather", "scatter", "while"}
_INSTRUCTION = re.compile(r"^\s+(?:ROOT )?%(\S+) = (.+?) ([a-z][a-z-]*)\((.*?)\)(.*)$")
# These touch only as much of their first operand as they return or write.
_SLICING = {"gather", "dynamic-slice"}
_WRITING = {"scatter": 2, "dynamic-update-slice": 1}


class Instruction(NamedTuple):
    name: str
    size: int
    opcode: str
    operands: list[str]
    text: str

    @property
    def shape(self) -> list[int]:
        """That of its first result."""
        return [int(length) for length in re.findall(r"\[([\d,]*)\]", self.text)[0].split(",") if length]

    @property
    def entries(self) -> int:
        return math.prod(self.shape)

    def callee(self, keyword: str) -> str:
        return re.findall(rf"\b{keyword}=%([^\s,]+)", self.text)[0]


class Loop(NamedTuple):
    body: str
    trips: int | None
    #: The name that the package gave it, if any.
    name: str


class Module:
    def __init__(self, text: str) -> None:
        self.text = text
        self._computations: dict[str, list[Instruction]] = {}
        self.entry = "".join(re.findall(r"^ENTRY %(\S+)", text, re.MULTILINE))
        for line in text.splitlines():
            if header := re.match(r"(?:ENTRY )?%(\S+) \(.*\{$", line):
                current = self._computations.setdefault(header[1], [])
            elif match := _INSTRUCTION.match(line):
                operands = re.findall(r"%([^\s,]+)", match[4])
                current.append(Instruction(match[1], _bytes(match[2]), match[3], operands, line))

    def loops(self, within: str | None = None) -> list[Loop]:
        """All loops, or those directly in one computation."""
        groups = self._computations.values() if within is None else [self._computations[within]]
        whiles = [instruction for group in groups for instruction in group if instruction.opcode == "while"]
        return list(map(_loop, whiles))

    def loops_named(self, name: str) -> list[Loop]:
        return [loop for loop in self.loops() if loop.name.split("#")[0] == name]

    def kernels(self, computation: str) -> list[Instruction]:
        """Everything that is launched: fusions, copies and library calls."""
        return [instruction for instruction in self._computations[computation] if instruction.opcode not in _FREE]

    def steps_of(self, kernel: Instruction) -> list[Instruction]:
        return self.kernels(kernel.callee("calls")) if kernel.opcode == "fusion" else [kernel]

    def bytes_moved(self, computation: str) -> int:
        """Bytes read and written in one pass, if no cache helped. Slices count at their own size."""
        return sum(size for _, size in self.bytes_by_kernel(computation))

    def bytes_by_loop(self, passes: Mapping[str, int]) -> Counter[tuple[str, ...]]:
        """Those of a whole call, by the names of the loops around them. `passes` has those of each numbered loop."""
        total: Counter[tuple[str, ...]] = Counter()

        def add(computation: str, path: tuple[str, ...], times: int) -> None:
            total[path] += times * self.bytes_moved(computation)
            for loop in self.loops(computation):
                if "#" not in loop.name and loop.trips is None:
                    raise ValueError(f"the passes of the loop {loop.body} were not counted")
                own_passes = passes.get(loop.name, 0) if loop.trips is None else times * loop.trips
                add(loop.body, (*path, loop.name.split("#")[0]), own_passes)

        add(self.entry, (), 1)
        return total

    def operations(self, computation: str) -> int:
        """One for each entry that a kernel computes or compares in a pass. The arithmetic of addresses is not seen."""
        total = 0
        for step in self.kernels(computation):
            if step.opcode == "fusion":
                total += self.operations(step.callee("calls"))
            elif step.opcode == "reduce":
                operand = next(other for other in self._computations[computation] if other.name == step.operands[0])
                total += operand.entries * self.operations(step.callee("to_apply"))
            elif step.opcode not in _VIEWS:
                total += step.entries
        return total

    def bytes_by_kernel(self, computation: str) -> Iterator[tuple[Instruction, int]]:
        """Inner loops are left out."""
        sizes = {instruction.name: instruction.size for instruction in self._computations[computation]}
        for kernel in self.kernels(computation):
            if kernel.opcode == "fusion":
                inner = self._computations[kernel.callee("calls")]
                read = sum(_read(inner, parameter) for parameter in inner if parameter.opcode == "parameter")
                writes = [instruction for instruction in inner if instruction.opcode in _WRITING]
                is_in_place = writes and writes[-1].size == kernel.size
                yield kernel, read + (_update_size(inner, writes[-1]) if is_in_place else kernel.size)
            elif kernel.opcode != "while":
                yield kernel, kernel.size + sum(sizes[name] for name in kernel.operands)


def _loop(instruction: Instruction) -> Loop:
    trips = re.search(r'"known_trip_count":\{"n":"(\d+)"', instruction.text)
    name = re.search(r'op_name="[^"]*?\bloop\.([\w.#]+)\)*/while"', instruction.text)
    return Loop(instruction.callee("body"), int(trips[1]) if trips else None, name[1] if name else "")


def _update_size(inner: list[Instruction], write: Instruction) -> int:
    return next(other.size for other in inner if other.name == write.operands[_WRITING[write.opcode]])


def _read(inner: list[Instruction], value: Instruction) -> int:
    total = 0
    for user in (other for other in inner if value.name in other.operands):
        first = user.operands[0] == value.name
        if user.opcode == "bitcast":
            total += _read(inner, user)
        elif not (first and user.opcode in _WRITING):
            total += user.size if first and user.opcode in _SLICING else value.size
    return min(total, value.size)


def _bytes(shape: str) -> int:
    arrays = re.findall(r"([a-z]+)(\d*)\[([\d,]*)\]", shape)
    return sum(int(bits or 8) // 8 * math.prod(map(int, filter(None, dims.split(",")))) for _, bits, dims in arrays)
