"""Time whole processes side by side, and write tables and plots. Run it on an idle machine."""

import argparse
import json
from pathlib import Path

from bench.parts import PARTS
from bench.tables import markdown


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="scripts/benchmark",
        description=__doc__,
        epilog="\n".join(f"{name:12}{part.__doc__}" for name, part in PARTS.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help="default: all")
    parser.add_argument(
        "-o", "--output", type=Path, default=Path("out/benchmark"), help="default out/benchmark"
    )
    given, measured = parser.parse_args(), {}
    for name in set(given.parts) - set(PARTS):
        parser.error(f"there is no part '{name}'")
    (cases := given.output / "cases").mkdir(parents=True, exist_ok=True)
    for name in given.parts or PARTS:
        measured[name] = PARTS[name](cases)
        (given.output / f"{name}.json").write_text(json.dumps(measured[name], indent=1), encoding="utf-8")
        print(markdown(name, measured[name]), flush=True)
    tables = (f"## {PARTS[name].__doc__}\n\n{markdown(name, facts)}" for name, facts in measured.items())
    (given.output / "tables.md").write_text("\n".join(tables), encoding="utf-8")
    from bench.plots import draw  # only now, to keep this process small while it measures

    draw(measured, given.output / "plots.png")
    print(f"tables.md and plots.png are in {given.output}")


if __name__ == "__main__":
    main()
