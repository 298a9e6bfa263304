"""Installs packages from conda-forge where there is no conda program. scripts/env runs it.

python rattler_install.py PREFIX SPECIFICATION...
"""

import asyncio
import sys

import rattler


async def install(prefix: str, specifications: list[str]) -> None:
    machine = rattler.VirtualPackage.detect()
    wanted = [rattler.MatchSpec(text, strict=False) for text in specifications]  # as conda does
    records = await rattler.solve(["conda-forge"], wanted, virtual_packages=machine)
    await rattler.install(records, prefix, show_progress=sys.stderr.isatty())


if __name__ == "__main__":
    asyncio.run(install(sys.argv[1], sys.argv[2:]))
