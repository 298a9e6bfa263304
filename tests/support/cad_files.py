"""Writes CAD files in any unit, and assemblies as ISO 10303-214 lays them out."""

import itertools
import re

from first_drawings import exported
from mesh_files import first_rank, rewritten

import enp_dolfinx as enp

METRES = {"m": 1, "cm": 0.01, "mm": 1e-3, "um": 1e-6, "inch": 0.0254}
_IGES_UNITS = {"m": "6,5HMETER", "cm": "10,2HCM", "mm": "2,2HMM", "um": "9,2HUM", "inch": "1,2HIN"}
_STEP_MILLIMETRE = r"\( LENGTH_UNIT\(\) NAMED_UNIT\(\*\) SI_UNIT\(\.MILLI\.,\.METRE\.\) \)"


def exported_in(unit, path, draw, /, **options):
    """A file in which a length of 1 is one `unit`. STEP has it as a multiple of the metre."""
    source = exported(path, draw, **options)
    if path.suffix == ".step":
        rewritten(path, lambda content: _step_in(unit, content.decode()).encode())
    elif path.suffix == ".iges":
        rewritten(path, lambda content: _iges_in(unit, content.decode()).encode())
    return source


def _step_in(unit, text):
    own = "(CONVERSION_BASED_UNIT('OWN',#900001) LENGTH_UNIT() NAMED_UNIT(#900002))"
    definitions = (
        f"#900001 = LENGTH_MEASURE_WITH_UNIT(LENGTH_MEASURE({METRES[unit]:E}),#900003);\n"
        "#900002 = DIMENSIONAL_EXPONENTS(1.,0.,0.,0.,0.,0.,0.);\n"
        "#900003 = (LENGTH_UNIT() NAMED_UNIT(*) SI_UNIT($,.METRE.));\n"
    )
    return re.sub(_STEP_MILLIMETRE, own, text).replace("DATA;\n", "DATA;\n" + definitions)


def _iges_in(unit, text):
    lines = text.splitlines(keepends=True)
    (index,) = (i for i, line in enumerate(lines) if line[72] == "G" and ",2,2HMM," in line)
    start = lines[index][:72].replace(",2,2HMM,", f",{_IGES_UNITS[unit]},").rstrip()
    assert len(start) <= 72
    lines[index] = start.ljust(72) + lines[index][72:]
    return "".join(lines)


def boxes(*rows):
    """Draws a box for each row of x, y, z and its three sides."""
    return lambda occ: [occ.addBox(*row) for row in rows]


def assembly(path, draw, parts, assemblies, **options):
    """A STEP file in mm. `parts` has for each name its bodies: by the index of a solid that `draw`
    makes, that body's name. `assemblies` has, innermost first, each one's components: the name of
    the instance, that of its product, and how far it is moved."""
    exported(path, draw)
    with first_rank() as is_first:
        if is_first:
            path.write_text(_assembled(path.read_text(), parts, assemblies), encoding="utf-8")
    return enp.MeshFile(path, **options)


def _assembled(text, parts, assemblies):
    header, data = text.split("DATA;\n")
    records = dict(re.findall(r"(#\d+) = (.*?);", data.replace("\n", "")))
    structure = "PRODUCT|SHAPE_DEFINITION|SHAPE_REPRESENTATION|NEXT_ASSEMBLY|ITEM_DEFINED"
    records = {key: record for key, record in records.items() if not re.search(structure, record)}
    solids = [key for key, record in records.items() if record.startswith("MANIFOLD_SOLID")]
    context = next(key for key, record in records.items() if "GLOBAL_UNIT" in record)
    numbers = itertools.count(100_000)

    def add(record):
        records[key := f"#{next(numbers)}"] = record
        return key

    def axes(place):
        point = add(f"CARTESIAN_POINT('',({','.join(f'{x:E}' for x in place)}))")
        return add(f"AXIS2_PLACEMENT_3D('',{point},$,$)")

    origin, application, products = axes([0, 0, 0]), add("APPLICATION_CONTEXT('')"), {}

    def add_product(name, items):
        field = add(f"PRODUCT_CONTEXT('',{application},'mechanical')")
        stage = add(f"PRODUCT_DEFINITION_CONTEXT('',{application},'design')")
        product = add(f"PRODUCT('{name}','{name}','',({field}))")
        version = add(f"PRODUCT_DEFINITION_FORMATION('','',{product})")
        definition = add(f"PRODUCT_DEFINITION('','',{version},{stage})")
        shape = add(f"SHAPE_REPRESENTATION('',({','.join([origin, *items])}),{context})")
        defined = add(f"PRODUCT_DEFINITION_SHAPE('','',{definition})")
        add(f"SHAPE_DEFINITION_REPRESENTATION({defined},{shape})")
        products[name] = definition, shape

    for name, bodies in parts.items():
        for index, body in bodies.items():
            records[solids[index]] = records[solids[index]].replace("''", f"'{body}'")
        add_product(name, [solids[index] for index in bodies])
    for name, components in assemblies.items():
        places = [axes(shift) for _, _, shift in components]
        children = [products[product] for _, product, _ in components]
        add_product(name, places)
        parent, outer = products[name]
        for (instance, *_), place, (child, inner) in zip(components, places, children, strict=True):
            usage = add(f"NEXT_ASSEMBLY_USAGE_OCCURRENCE('','{instance}','',{parent},{child},$)")
            move = add(f"ITEM_DEFINED_TRANSFORMATION('','',{origin},{place})")
            relation = add(
                f"(REPRESENTATION_RELATIONSHIP('','',{inner},{outer}) "
                f"REPRESENTATION_RELATIONSHIP_WITH_TRANSFORMATION({move}) "
                "SHAPE_REPRESENTATION_RELATIONSHIP())"
            )
            placed = add(f"PRODUCT_DEFINITION_SHAPE('','',{usage})")
            add(f"CONTEXT_DEPENDENT_SHAPE_REPRESENTATION({relation},{placed})")
    lines = "".join(f"{key} = {record};\n" for key, record in records.items())
    return f"{header}DATA;\n{lines}ENDSEC;\nEND-ISO-10303-21;\n"
