"""Reads the files of a result without the package's own code."""

import html.parser
import re

import numpy as np


class Page(html.parser.HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(path.read_text())

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def read_vtu(path):
    """Each array of a file with raw, appended data."""
    head, _, data = path.read_bytes().partition(b'<AppendedData encoding="raw">\n_')
    arrays = {}
    pattern = r'type="(\w+)" Name="(.*?)"(?: NumberOfComponents="(\d)")? .*?offset="(\d+)"'
    for kind, name, components, offset in re.findall(pattern, head.decode()):
        start = int(offset) + 8
        size = int.from_bytes(data[start - 8 : start], "little")
        values = np.frombuffer(data[start : start + size], kind.lower())
        arrays[name] = values.reshape(-1, int(components)) if components else values
    return arrays


def corner_volumes(grid):
    """Of the edges at each cell's first vertex. VTK wants them right-handed."""
    cells = grid["points"][grid["connectivity"]].reshape(len(grid["types"]), -1, 3)
    ends = {3: [1], 5: [1, 2], 9: [1, 3], 10: [1, 2, 3], 12: [1, 3, 4]}
    ends |= dict(zip(range(68, 73), list(ends.values()), strict=True))  # of higher order
    edges = cells[:, ends[grid["types"][0]]] - cells[:, :1]
    return np.linalg.det(edges[:, :, : edges.shape[1]])
