"""Follows the keywords of an Abaqus file, and collects its nodes, elements, sets and surfaces.

A part has these with numbers and names of its own. An instance is a copy of a part, which is moved
and added to the whole model. Names ignore letter case, so they are kept under a folded "key".
"""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

import numpy as np

from ....errors import InputError
from ...arrays import Floats
from ..foreign import dimension_of
from .elements import element_shape
from .keywords import Keyword

# These two are plain tuples, as a file has millions, which are made and copied one by one.
Label = tuple[str, int]  # an instance's key, or "" for the scope's own, and a number there
Element = tuple[str, list[Label]]  # meshio's name for its type, and its nodes in Abaqus's order
_T = TypeVar("_T")

_KEYWORDS_THAT_MAKE_OR_MOVE = (
    "system",
    "ngen",
    "nfill",
    "ncopy",
    "nmap",
    "elgen",
    "elcopy",
    "imperfection",
    "import",
    "symmetricmodelgeneration",
)


class ElementFace(NamedTuple):
    """An entry of a surface. `face_name` is S1 or the like, or "" for all the outer faces."""

    element: Label
    face_name: str


@dataclass
class Scope:
    """A part, an instance or the whole model.

    Attributes:
        nodes: The three coordinates of each.
        sets: The members of each, by its type ("nset" or "elset") and its key.
        surfaces: The faces of each, by its key.
    """

    nodes: dict[Label, list[float]] = field(default_factory=dict)
    elements: dict[Label, Element] = field(default_factory=dict)
    sets: dict[tuple[str, str], list[Label]] = field(default_factory=dict)
    surfaces: dict[str, list[ElementFace]] = field(default_factory=dict)


class ModelBuilder:
    """Takes a file's keywords in their order.

    Attributes:
        model: The whole model so far.
        group_names: The file's spelling of each key that can name a boundary or a region. Abaqus's
            internal sets cannot.
        is_axisymmetric: Whether the type of any element says so.
    """

    def __init__(self) -> None:
        self.model = Scope()
        self.group_names: dict[str, str] = {}
        self.is_axisymmetric = False
        self._scope = self.model  # to which the keywords apply at present
        self._parts: dict[str, Scope] = {}
        self._instance_keyword: Keyword | None = None

    def take(self, keyword: Keyword) -> None:
        """Apply a keyword. Those that say nothing about the mesh are passed over."""
        options = keyword.options
        match keyword.name:
            case "part":
                self._scope = Scope()
                self._parts[options["name"].casefold()] = self._scope
            case "instance":
                self._scope = copy.deepcopy(self._parts[options["part"].casefold()])
                self._instance_keyword = keyword
            case "endinstance" if self._instance_keyword:
                instance = self._instance_keyword
                self._add_instance(self._scope, instance.options["name"], instance.lines)
                self._scope = self.model
            case "endpart":
                self._scope = self.model
            case "node":
                self._add_nodes(keyword)
            case "element":
                self._add_elements(keyword)
            case "nset" | "elset":
                self._add_set(keyword)
            case "surface":
                self._add_surface(keyword)
            case name if name in _KEYWORDS_THAT_MAKE_OR_MOVE and (keyword.lines or options):
                raise InputError(
                    f"*{keyword.name} makes or moves a part of the mesh, and is not supported. "
                    "Import the file in Abaqus/CAE, and write it again."
                )

    def finish(self) -> None:
        """If the file has no assembly, add each of its parts to the model once, unmoved."""
        if not self.model.elements:
            for name, part in self._parts.items():
                self._add_instance(part, name, placement=[])

    def _add_nodes(self, keyword: Keyword) -> None:
        """Take *Node. Each line has a number, and coordinates of which the missing ones are 0."""
        if keyword.options.get("system", "R").upper() != "R":
            raise InputError("the nodes are not in Cartesian coordinates. Export them so.")
        labels = []
        for number, *items in keyword.lines:
            label = ("", int(number))
            coordinates = [_parse_real(item) for item in [*items, "", "", ""][:3]]
            _define_once(self._scope.nodes, label, coordinates, "node")
            labels.append(label)
        if "nset" in keyword.options:
            self._open_set("nset", keyword.options["nset"]).extend(labels)

    def _add_elements(self, keyword: Keyword) -> None:
        """Take *Element. Each element has its number and then its nodes, on one line or more."""
        abaqus_type = keyword.options["type"]
        shape = element_shape(abaqus_type)
        if shape is None:
            return
        if "AX" in abaqus_type.upper():
            self.is_axisymmetric = True
        meshio_type, node_count = shape
        labels = []
        items: list[str] = []
        for line in keyword.lines:
            items += line
            if len(items) <= node_count:  # the element goes on in the next line
                continue
            number = items[0]
            surplus_items = items[node_count + 1 :]
            # A beam may have one more node, which turns its section. Others may only add zeros.
            if dimension_of(meshio_type) > 1 and any(item.strip("0") for item in surplus_items):
                raise ValueError(f"element {number} does not have {node_count} nodes")
            label = ("", int(number))
            nodes = [_parse_label(item) for item in items[1 : node_count + 1]]
            _define_once(self._scope.elements, label, (meshio_type, nodes), "element")
            labels.append(label)
            items = []
        if items:
            raise ValueError(f"element {items[0]} has too few nodes")
        if "elset" in keyword.options:
            self._open_set("elset", keyword.options["elset"]).extend(labels)

    def _add_set(self, keyword: Keyword) -> None:
        """Take *Nset or *Elset. Its lines have numbers and other sets' names, or ranges."""
        set_type = keyword.name
        options = keyword.options
        members = self._open_set(set_type, options[set_type], is_group="internal" not in options)
        instance = options.get("instance", "").casefold()
        if set_type == "nset" and "elset" in options:  # it takes the nodes of those elements
            for label in self._resolve("elset", options["elset"], instance):
                _, nodes = self._scope.elements[label]
                members.extend(nodes)
        for line in keyword.lines:
            if "generate" in options:
                members.extend(self._labels_in_range(set_type, line, instance))
            else:
                items = [item for item in line if item]
                members.extend(self._resolve_all(set_type, items, instance))

    def _labels_in_range(self, set_type: str, line: Sequence[str], instance: str) -> list[Label]:
        """The labels that a line `first, last, step` stands for. The step is 1 if it has none."""
        items = [item for item in line if item]
        first, last, step = map(int, [*items, "1"][:3])
        numbers = range(first, last + 1, step)
        defined_labels = self._scope.nodes if set_type == "nset" else self._scope.elements
        # The range may run far past the last number that there is.
        if last - first > len(defined_labels):
            return [
                (owner, number)
                for owner, number in defined_labels
                if owner == instance and number in numbers
            ]
        return [(instance, number) for number in numbers]

    def _add_surface(self, keyword: Keyword) -> None:
        """Take *Surface. One of nodes becomes a set of nodes, and one of elements a list of faces.
        Other types are passed over."""
        name = keyword.options["name"]
        surface_type = keyword.options.get("type", "element").lower()
        if surface_type == "node":
            members = self._open_set("nset", name)
            members.extend(self._resolve_all("nset", [line[0] for line in keyword.lines]))
        elif surface_type == "element":
            faces = self._scope.surfaces.setdefault(self._register_group(name), [])
            operation = keyword.options.get("combine", "").lower()
            if operation:
                surface_names = [item for line in keyword.lines for item in line]
                faces.extend(self._combine_surfaces(operation, surface_names))
            else:
                faces.extend(self._listed_faces(keyword.lines))

    def _listed_faces(self, lines: Sequence[Sequence[str]]) -> list[ElementFace]:
        """The faces on a surface's lines. Each has an element or a set, and perhaps a face."""
        faces = []
        for element_or_set, *other_items in lines:
            face_name = other_items[0].upper() if other_items else ""
            elements = self._resolve("elset", element_or_set)
            faces += [ElementFace(element, face_name) for element in elements]
        return faces

    def _combine_surfaces(self, operation: str, names: Sequence[str]) -> list[ElementFace]:
        """The "union" or "intersection" of the first surface with all the others together, or else
        their difference."""
        first, *others = [self._scope.surfaces[_key_of(name)] for name in names]
        # A dict keeps the file's order, whereas a set's would depend on Python's hash seed.
        other_faces = dict.fromkeys(face for surface in others for face in surface)
        if operation == "intersection":
            return [face for face in first if face in other_faces]
        difference = [face for face in first if face not in other_faces]
        if operation == "union":
            return [*difference, *other_faces]
        return difference

    def _add_instance(self, scope: Scope, name: str, placement: Sequence[Sequence[str]]) -> None:
        """Add a scope to the model as the instance `name`. `placement` has the lines of data of its
        *Instance. Its sets and surfaces keep their names, and gain longer ones."""
        model = self.model

        def in_instance(label: Label) -> Label:
            _, number = label
            return name.casefold(), number

        points = _place_points(np.reshape(list(scope.nodes.values()), (-1, 3)), placement)
        for label, point in zip(scope.nodes, points.tolist(), strict=True):
            _define_once(model.nodes, in_instance(label), point, f"node of the instance {name}")
        for label, (meshio_type, nodes) in scope.elements.items():
            element = (meshio_type, list(map(in_instance, nodes)))
            _define_once(
                model.elements, in_instance(label), element, f"element of the instance {name}"
            )
        for (set_type, key), labels in scope.sets.items():
            for model_key in self._keys_in_model(name, key):
                model.sets.setdefault((set_type, model_key), []).extend(map(in_instance, labels))
        for key, faces in scope.surfaces.items():
            for model_key in self._keys_in_model(name, key):
                model.surfaces.setdefault(model_key, []).extend(
                    ElementFace(in_instance(label), face_name) for label, face_name in faces
                )

    def _keys_in_model(self, instance_name: str, key: str) -> list[str]:
        """The keys in the whole model of an instance's set or surface: "instance.key", and unless
        it is internal, the plain key too, which all the instances share."""
        if key not in self.group_names:
            return [f"{instance_name.casefold()}.{key}"]
        return [key, self._register_group(f"{instance_name}.{self.group_names[key]}")]

    def _register_group(self, name: str) -> str:
        """Note that this name can be a boundary's or a region's, and return its key."""
        key = _key_of(name)
        self.group_names.setdefault(key, name.strip('"'))
        return key

    def _open_set(self, set_type: str, name: str, is_group: bool = True) -> list[Label]:
        """The list of a set's members, for the caller to extend: a set that is named again grows.
        If it `is_group`, its name can be a boundary's or a region's."""
        key = self._register_group(name) if is_group else _key_of(name)
        return self._scope.sets.setdefault((set_type, key), [])

    def _resolve(self, set_type: str, item: str, instance: str = "") -> list[Label]:
        """The labels that an item stands for. It is the name of a set, or else a single number."""
        key = _key_of(f"{instance}.{item}" if instance else item)
        if (set_type, key) in self._scope.sets:
            return list(self._scope.sets[set_type, key])
        return [_parse_label(key)]

    def _resolve_all(self, set_type: str, items: Sequence[str], instance: str = "") -> list[Label]:
        """The labels that several items stand for, each the name of a set or a single number."""
        return [label for item in items for label in self._resolve(set_type, item, instance)]


def _define_once(definitions: dict[Label, _T], label: Label, value: _T, noun: str) -> None:
    """Add a node or an element. Its label may come again only with the same value."""
    if definitions.setdefault(label, value) != value:
        _, number = label
        raise InputError(
            f"more than one {noun} has the number {number}, so all but one would be lost. "
            "Renumber the mesh, and export it again."
        )


def _key_of(name: str) -> str:
    return name.replace('"', "").casefold()


def _parse_label(item: str) -> Label:
    """Read a number such as "12", or one in an instance, such as "Felt-1.12"."""
    instance, _, number = item.rpartition(".")
    return _key_of(instance), int(number)


def _parse_real(text: str) -> float:
    """Read a number that may have Fortran's exponent D. A blank is 0."""
    return float(text.upper().replace("D", "E") or 0)


def _place_points(points: Floats, placement: Sequence[Sequence[str]]) -> Floats:
    """Move an instance's points, of shape (points, 3), by the lines of data of its *Instance.

    The first line is a translation. The second is a rotation that follows it: two points on the
    axis, and an angle in degrees.
    """
    rows = [np.array([_parse_real(item) for item in line]) for line in placement]
    if rows:
        translation = np.pad(rows[0], (0, 3))[:3]
        points = points + translation
    if len(rows) > 1:
        from scipy.spatial.transform import Rotation

        axis_start = rows[1][:3]
        axis_end = rows[1][3:6]
        axis = axis_end - axis_start
        angle = rows[1][6]
        rotation = Rotation.from_rotvec(axis / np.linalg.norm(axis) * angle, degrees=True)
        points = axis_start + rotation.apply(points - axis_start)
    return points
