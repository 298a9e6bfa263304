"""Reads an Abaqus input file, with its parts, sets and surfaces. meshio knows no surfaces, and
gives some sets the wrong elements."""

import copy
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

import numpy as np

from ....errors import InputError
from ...arrays import Floats
from ..foreign import Block, ForeignMesh, Group, dimension_of
from ..truncation import refuse_spare_nodes
from .elements import FACET_KINDS, faces_of, in_vtk_order, shape_of
from .keywords import Keyword, read_keywords

_Label = tuple[str, int]  # an instance's name, or "" for the scope's own, and a number there
_Element = tuple[str, list[_Label]]
_Face = tuple[_Label, str]  # an element, and the name of a face or ""
_T = TypeVar("_T")

_MAKE_OR_MOVE = (
    *("system", "ngen", "nfill", "ncopy", "nmap", "elgen", "elcopy"),
    *("imperfection", "import", "symmetricmodelgeneration"),
)


@dataclass
class _Scope:
    """A part, an instance or the whole model. Sets are by their kind and folded name."""

    nodes: dict[_Label, list[float]] = field(default_factory=dict)
    elements: dict[_Label, _Element] = field(default_factory=dict)
    sets: dict[tuple[str, str], list[_Label]] = field(default_factory=dict)
    surfaces: dict[str, list[_Face]] = field(default_factory=dict)


def read_abaqus(path: Path) -> ForeignMesh:
    reader = _Reader()
    keywords = read_keywords(path)
    _refuse_unclosed(path, keywords)
    for keyword in keywords:
        try:
            reader.take(keyword)
        except InputError as error:
            raise InputError(f"{keyword.place}: {error.message}") from None
        except (ValueError, LookupError) as error:
            raise InputError(
                f"the data of *{keyword.name} at {keyword.place} are incomplete, or refer to "
                f"something that is not defined ({error!s:.100}). Export the file again."
            ) from None
    try:
        mesh = reader.mesh()
    except LookupError as error:
        raise InputError(
            f"{path.name} refers to a node, an element or a face that it does not define "
            f"({error!s:.100}). Export it again."
        ) from None
    if keywords[-1].name == "element":
        blocks = (rows for _, rows in mesh.cells)
        refuse_spare_nodes(path, len(mesh.points), blocks, "add *Step as its last line")
    return mesh


def _refuse_unclosed(path: Path, keywords: list[Keyword]) -> None:
    counts = Counter(keyword.name for keyword in keywords)
    for name in ("part", "instance", "assembly"):
        if counts[name] > counts[f"end{name}"]:
            raise InputError(
                f"{path.name} is truncated: a *{name.title()} has no *End {name.title()}. Copy or "
                "export it again."
            )


class _Reader:
    def __init__(self) -> None:
        self._scope = self._model = _Scope()
        self._parts: dict[str, _Scope] = {}
        self._instance: Keyword | None = None
        self._spellings: dict[str, str] = {}  # of the names that can be a boundary's
        self._is_axisymmetric = False

    def take(self, keyword: Keyword) -> None:
        options = keyword.options
        match keyword.name:
            case "part":
                self._scope = self._parts[options["name"].casefold()] = _Scope()
            case "instance":
                self._scope = copy.deepcopy(self._parts[options["part"].casefold()])
                self._instance = keyword
            case "endinstance" if self._instance:
                self._place(self._instance)
                self._scope = self._model
            case "endpart":
                self._scope = self._model
            case "node":
                self._add_nodes(keyword)
            case "element":
                self._add_elements(keyword)
            case "nset" | "elset":
                self._add_set(keyword)
            case "surface":
                self._add_surface(keyword)
            case name if name in _MAKE_OR_MOVE and (keyword.lines or options):
                raise InputError(
                    f"*{keyword.name} makes or moves a part of the mesh, and is not supported. "
                    "Import the file in Abaqus/CAE, and write it again."
                )

    def mesh(self) -> ForeignMesh:
        model = self._model
        for part in () if model.elements else self._parts:  # a file with no assembly
            self._scope = self._parts[part]
            self._place(Keyword("instance", {"name": part}, ""))
        index = {label: row for row, label in enumerate(model.nodes)}
        dimensions = {kind: dimension_of(kind) for kind in {e[0] for e in model.elements.values()}}
        dimension = max(dimensions.values(), default=0)

        def blocks(elements: Iterator[_Element]) -> list[Block]:
            rows = defaultdict(list)
            for kind, nodes in elements:
                rows[kind].append([index[node] for node in nodes])
            return [in_vtk_order((kind, np.array(listed))) for kind, listed in rows.items()]

        def of_dimension(labels: list[_Label], wanted: int) -> Iterator[_Element]:
            elements = (model.elements[label] for label in labels if label in model.elements)
            return (element for element in elements if dimensions[element[0]] == wanted)

        groups, of_cells = [], []
        for name in (name for name in model.surfaces if name in self._spellings):
            groups.append(Group([self._spellings[name]], blocks(self._facets(name, dimension))))
        for (kind, name), labels in model.sets.items():
            if name not in self._spellings or name in model.surfaces:
                continue
            if kind == "nset":
                nodes = np.array([index[label] for label in labels if label in index], np.int64)
                groups.append(Group([self._spellings[name]], nodes=nodes))
            elif facets := blocks(of_dimension(labels, dimension - 1)):
                groups.append(Group([self._spellings[name]], facets))
            elif own := blocks(of_dimension(labels, dimension)):
                of_cells.append(Group([self._spellings[name]], own))
        points = np.reshape(list(model.nodes.values()), (-1, 3))
        cells = blocks(iter(model.elements.values()))
        return ForeignMesh(points, cells, groups, of_cells, self._is_axisymmetric)

    def _facets(self, surface: str, dimension: int) -> Iterator[_Element]:
        elements, free = self._model.elements, None

        def faces(element: _Element) -> list[list[_Label]]:
            kind, nodes = element
            nodes = [nodes[0], nodes[-1]] if kind == "line3" else nodes
            return [[nodes[column] for column in face] for face in faces_of(kind)]

        def is_cell(element: _Element) -> bool:
            return dimension_of(element[0]) == dimension

        for label, face in self._model.surfaces[surface]:
            if not is_cell(element := elements[label]):
                yield from [element] * (dimension_of(element[0]) == dimension - 1)
            elif number := re.fullmatch(r"(?:S|E|END)(\d)", face):
                nodes = faces(element)[int(number[1]) - 1]
                yield FACET_KINDS[len(nodes)], nodes
            elif not face:  # all that no other cell has
                cells = filter(is_cell, elements.values())
                free = free or Counter(frozenset(nodes) for cell in cells for nodes in faces(cell))
                outer = (nodes for nodes in faces(element) if free[frozenset(nodes)] == 1)
                yield from ((FACET_KINDS[len(nodes)], nodes) for nodes in outer)

    def _add_nodes(self, keyword: Keyword) -> None:
        if keyword.options.get("system", "R").upper() != "R":
            raise InputError("the nodes are not in Cartesian coordinates. Export them so.")
        added = []
        for number, *place in keyword.lines:
            added.append(("", int(number)))
            coordinates = [_number(value) for value in [*place, "", "", ""][:3]]
            _define(self._scope.nodes, added[-1], coordinates, "node")
        if "nset" in keyword.options:
            self._set("nset", keyword.options["nset"]).extend(added)

    def _add_elements(self, keyword: Keyword) -> None:
        if not (shape := shape_of(keyword.options["type"])):
            return
        self._is_axisymmetric |= "AX" in keyword.options["type"].upper()
        kind, count = shape
        added = []
        row: list[str] = []
        for line in keyword.lines:  # a long element goes on over several
            row += line
            if len(row) <= count:
                continue
            # A beam may have one more node, which turns its section.
            if dimension_of(kind) > 1 and any(item.strip("0") for item in row[count + 1 :]):
                raise ValueError(f"element {row[0]} does not have {count} nodes")
            added.append(("", int(row[0])))
            nodes = [self._label(item) for item in row[1 : count + 1]]
            _define(self._scope.elements, added[-1], (kind, nodes), "element")
            row = []
        if row:
            raise ValueError(f"element {row[0]} has too few nodes")
        if "elset" in keyword.options:
            self._set("elset", keyword.options["elset"]).extend(added)

    def _add_set(self, keyword: Keyword) -> None:
        kind, options = keyword.name, keyword.options
        members = self._set(kind, options[kind], is_named="internal" not in options)
        instance = options.get("instance", "").casefold()
        if kind == "nset" and "elset" in options:
            for label in self._members("elset", options["elset"], instance):
                members += self._scope.elements[label][1]
        for line in keyword.lines:
            if "generate" in options:
                first, last, step = map(int, [*filter(None, line), "1"][:3])
                # The range may run far past the last number that there is.
                known = self._scope.nodes if kind == "nset" else self._scope.elements
                numbers = range(first, last + 1, step)
                if last - first > len(known):
                    members += [k for k in known if k[0] == instance and k[1] in numbers]
                else:
                    members += [(instance, number) for number in numbers]
            else:
                members += [m for item in line if item for m in self._members(kind, item, instance)]

    def _add_surface(self, keyword: Keyword) -> None:
        name, kind = keyword.options["name"], keyword.options.get("type", "element").lower()
        if kind == "node":
            members = self._set("nset", name)
            members += [label for line in keyword.lines for label in self._members("nset", line[0])]
        elif kind == "element":
            faces = self._scope.surfaces.setdefault(self._key(name), [])
            combination = keyword.options.get("combine", "").lower()
            if combination:
                first, *others = (self._scope.surfaces[_fold(k)] for n in keyword.lines for k in n)
                rest = {face for other in others for face in other}
                is_shared = combination == "intersection"
                kept = [face for face in first if (face in rest) == is_shared]
                faces += [*kept, *rest] if combination == "union" else kept
            for item, *face in () if combination else keyword.lines:
                faces += [(e, "".join(face[:1]).upper()) for e in self._members("elset", item)]

    def _place(self, instance: Keyword) -> None:
        """Add the present scope to the model. Its sets keep their names, and gain longer ones."""
        name, scope, model = instance.options["name"], self._scope, self._model

        def moved(label: _Label) -> _Label:
            return name.casefold(), label[1]

        def keys(key: str) -> list[str]:
            if key not in self._spellings:
                return [f"{name.casefold()}.{key}"]
            return [key, self._key(f"{name}.{self._spellings[key]}")]

        points = _transformed(np.reshape(list(scope.nodes.values()), (-1, 3)), instance.lines)
        for label, point in zip(scope.nodes, points.tolist(), strict=True):
            _define(model.nodes, moved(label), point, f"node of the instance {name}")
        for label, (kind, nodes) in scope.elements.items():
            element = kind, list(map(moved, nodes))
            _define(model.elements, moved(label), element, f"element of the instance {name}")
        for (kind, key), labels in scope.sets.items():
            for alias in keys(key):
                model.sets.setdefault((kind, alias), []).extend(map(moved, labels))
        for key, faces in scope.surfaces.items():
            for alias in keys(key):
                model.surfaces.setdefault(alias, []).extend((moved(e), side) for e, side in faces)

    def _key(self, name: str, is_named: bool = True) -> str:
        if is_named:
            self._spellings.setdefault(_fold(name), name.strip('"'))
        return _fold(name)

    def _set(self, kind: str, name: str, is_named: bool = True) -> list[_Label]:
        """One that is named again grows."""
        return self._scope.sets.setdefault((kind, self._key(name, is_named)), [])

    def _members(self, kind: str, item: str, instance: str = "") -> list[_Label]:
        """`item` is a number, or the name of a set."""
        key = kind, _fold(f"{instance}.{item}" if instance else item)
        return list(self._scope.sets[key]) if key in self._scope.sets else [self._label(key[1])]

    def _label(self, item: str) -> _Label:
        instance, _, number = item.rpartition(".")
        return _fold(instance), int(number)


def _define(known: dict[_Label, _T], label: _Label, value: _T, what: str) -> None:
    if known.setdefault(label, value) != value:
        raise InputError(
            f"more than one {what} has the number {label[1]}, so all but one would be lost. "
            "Renumber the mesh, and export it again."
        )


def _fold(name: str) -> str:
    return name.replace('"', "").casefold()


def _number(text: str) -> float:
    return float(text.upper().replace("D", "E") or 0)


def _transformed(points: Floats, lines: list[list[str]]) -> Floats:
    """An instance is moved by its first line, and then turned about the axis of its second."""
    rows = [np.array(list(map(_number, line))) for line in lines]
    if rows:
        points = points + np.pad(rows[0], (0, 3))[:3]
    if len(rows) > 1:
        from scipy.spatial.transform import Rotation

        start, axis = rows[1][:3], rows[1][3:6] - rows[1][:3]
        turn = Rotation.from_rotvec(axis / np.linalg.norm(axis) * rows[1][6], degrees=True)
        points = start + turn.apply(points - start)
    return points
