"""Run the benchmarks that are named, or all of them, and put their figures in the docs."""

import compileall
import importlib
import inspect
import os
import platform
import re
import sys
from importlib import metadata
from pathlib import Path

NAMES = (
    "cost",
    "coverage",
    "audit",
    "speed",
    "overhead",
    "scaling",
    "slots",
    "soak",
    "command",
    "qmc",
    "fewer",
    "display",
    "studies",
)
PAGE = Path(__file__).parents[1] / "docs" / "benchmarks.md"


def section(name: str) -> str:
    module = importlib.import_module(f"benchmarks.{name}")
    heading, _, method = (inspect.getdoc(module) or name).partition("\n")
    parts = f"## {heading.rstrip('.')}", method.strip(), module.run().strip()
    return "\n\n".join([*parts, f"From `python -m benchmarks {name}`, on {machine()}."])


def machine() -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    software = (f"{name} {metadata.version(name)}" for name in ("numpy", "scipy", "distributed"))
    return (
        f"{os.cpu_count()} cores ({model[1] if model else platform.machine()}), "
        f"Python {platform.python_version()}, {', '.join(software)}"
    )


def main(names: list[str]) -> None:
    if unknown := set(names) - set(NAMES):
        sys.exit(f"no benchmark is called {min(unknown)}; choose from {', '.join(NAMES)}")
    # An installed distmc has its bytecode, which start-up times would otherwise include making.
    compileall.compile_dir(PAGE.parents[1] / "distmc", quiet=1)
    for name in names or NAMES:
        text = section(name)
        print(text, end="\n\n", flush=True)
        opening, closing = f"<!-- {name} -->", f"<!-- /{name} -->"
        before, _, rest = PAGE.read_text().partition(opening)
        PAGE.write_text(f"{before}{opening}\n{text}\n{closing}{rest.partition(closing)[2]}")


if __name__ == "__main__":
    main(sys.argv[1:])
