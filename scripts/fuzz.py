"""Feeds the case-file and expression parsers damaged input. Only InputError may come out.

python scripts/fuzz.py --count 200000
"""

import argparse
import random
import re
import tempfile
import time
import warnings
from collections import Counter
from pathlib import Path

import enp_dolfinx as enp
from enp_dolfinx.examples import example_names, example_path

_ATOMS = [
    *("0", "-1", "2", "1e308", "-1e308", "1e-320", "9" * 400, "0,5", "1_0", "0x1F", "1j", "pi"),
    *("x", "y", "z", "t", "eta", "V_T", "c[Cu]", "c[Ag]", "c['", "thickness", "U", "lambda: 0"),
    *("10 mM", "3 cm/s", "25 °C", "1 dB", "1 %", "1 m^9", "2 /s", "1e400 V", "−5 mV", "1 degC/s"),
]
_VALUES = [
    *(
        "true",
        "nan",
        "-inf",
        "[]",
        "{}",
        "[[]]",
        "[0, 1]",
        '["a"]',
        "[{}]",
        "1979-05-27",
        "07:32:00",
    ),
    *("0", "-1", "0.5", "1e308", "1e-320", "9" * 30, '""', '"\\u0000"', '"~nobody/a"', '"a.geo"'),
    "{ start = -1e308, stop = 1e308, count = 3 }",
    "{ start = 0, stop = 1e-320, count = 3 }",
    "{ Cu = 1e308, Ag = 1e-320 }",
]
_MARKS = [*"[]{}\"'=,.#\\\n\r\0 -+*/^()µ°²−“”\ufeff\ue000", '"""', "\n[", "\n[[study]]\n"]
_FUNCTIONS = ("exp", "log", "sqrt", "min", "max", "atan2", "asin", "abs", "eval")
_ENCODINGS = ["utf-8"] * 12 + ["utf-16", "utf-16-be", "utf-32", "cp1252"]


def expression(chance: random.Random, depth: int = 3) -> str:
    if depth == 0 or chance.random() < 0.3:
        return chance.choice(_ATOMS)
    left, right = expression(chance, depth - 1), expression(chance, depth - 1)
    symbol = chance.choice(["+", "-", "*", "/", "^", "**", ",", " ", ".", "<", "%"])
    call = chance.choice(["", "-", *_FUNCTIONS])
    return f"{call}({left}{symbol}{right})"


def damaged(text: str, chance: random.Random) -> str:
    keys = re.findall(r"[\w.]+(?= = |\])", text) or ["a"]
    spans = [found.span() for found in re.finditer(r'(?<== )("[^"\n]*"|[^\s,}]+|\[.*\])', text)]
    start, end = chance.choice(spans or [(0, 0)])
    at, lines = chance.randrange(len(text) + 1), text.split("\n")
    match chance.randrange(8):
        case 0 | 1:
            return text[:start] + chance.choice(_VALUES) + text[end:]
        case 2 | 3:
            return f'{text[:start]}"{expression(chance)}"{text[end:]}'
        case 4:
            return text[:at] + chance.choice(_MARKS) + text[at + chance.randrange(3) :]
        case 5:
            return text.replace(chance.choice(keys), chance.choice(keys), 1)
        case 6:
            parameter = ".".join(chance.choices(keys, k=chance.randint(1, 3)))
            values = chance.choice(_VALUES)
            return f'{text}\n[study]\ntype = "sweep"\nparameter = "{parameter}"\nvalues = {values}'
    line = lines.pop(chance.randrange(len(lines)))
    lines.insert(chance.randrange(len(lines) + 1), chance.choice(["", line]))
    return "\n".join(lines)


def case_file(chance: random.Random) -> bytes:
    text = example_path(chance.choice(example_names())).read_text()
    for _ in range(chance.choice([1, 1, 2, 5])):
        text = damaged(text, chance)
    return text.encode(chance.choice(_ENCODINGS), errors="replace")


def is_accepted(content: bytes, path: Path) -> bool:
    path.write_bytes(content)
    with warnings.catch_warnings(action="error"):
        try:
            enp.load_case(path)
        except enp.InputError as error:
            if not str(error):
                raise AssertionError("the error has no message") from error
            return False
    return True


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=20_000)
    parser.add_argument("--seed", type=int, default=0, help="that of the first file")
    arguments, slowest = parser.parse_args(), 0.0
    outcomes: Counter[str] = Counter()
    with tempfile.TemporaryDirectory() as scratch:
        for seed in range(arguments.seed, arguments.seed + arguments.count):
            content, started = case_file(random.Random(seed)), time.perf_counter()
            try:
                accepted = is_accepted(content, Path(scratch) / "case.toml")
                outcomes["accepted" if accepted else "refused"] += 1
            except Exception as error:
                print(f"seed {seed}: {error!r:.200}")
                outcomes["crashed"] += 1
            slowest = max(slowest, time.perf_counter() - started)
    counts = ", ".join(f"{outcomes[name]:,} {name}" for name in ("accepted", "refused", "crashed"))
    print(f"{counts}. The slowest took {slowest:.2f} s.")
    raise SystemExit(outcomes["crashed"] > 0)


if __name__ == "__main__":
    main()
