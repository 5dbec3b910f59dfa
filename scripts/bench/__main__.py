"""Time whole processes side by side, and write tables and plots. Run it on an idle machine."""

import argparse
import inspect
import json
from pathlib import Path

from bench.parts import PARTS
from bench.tables import markdown


def _positive(text: str) -> int:
    if not text.isdecimal() or not int(text):
        raise argparse.ArgumentTypeError(f"'{text}' is not a positive whole number")
    return int(text)


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="scripts/benchmark",
        description=__doc__,
        epilog="\n".join(f"{name:12}{part.__doc__}" for name, part in PARTS.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument(
        "parts", nargs="*", metavar="PART", help="default: all, but compare only with --against"
    )
    parser.add_argument(
        "-o", "--output", type=Path, default=Path("out/benchmark"), help="default out/benchmark"
    )
    group = parser.add_argument_group("for peers, automatic and compare", argument_default=argparse.SUPPRESS)
    group.add_argument("--cases", nargs="+", metavar="NAME", help="names or shell patterns, such as 'rail*'")
    group.add_argument("--jobs", type=_positive, metavar="N", help="runs at once (default 1)")
    group.add_argument("--limit", type=_positive, metavar="S", help="CPU seconds for a run (compare: 120)")
    group.add_argument("--against", metavar="COMMIT", help="what compare runs beside this tree")
    group.add_argument("--again", action="store_true", help="compare reuses no kept measurement")
    given, measured = parser.parse_args(), {}
    for name in set(given.parts) - set(PARTS):
        parser.error(f"there is no part '{name}'")
    if "compare" in given.parts and "against" not in given:
        parser.error("compare needs --against COMMIT")
    (cases := given.output / "cases").mkdir(parents=True, exist_ok=True)
    for name in given.parts or [name for name in PARTS if name != "compare" or "against" in given]:
        accepted = inspect.signature(PARTS[name]).parameters
        settings = {key: value for key, value in vars(given).items() if key in accepted}
        measured[name] = PARTS[name](cases, **settings)
        (given.output / f"{name}.json").write_text(json.dumps(measured[name], indent=1), encoding="utf-8")
        print(markdown(name, measured[name]), flush=True)
    tables = (f"## {PARTS[name].__doc__}\n\n{markdown(name, facts)}" for name, facts in measured.items())
    (given.output / "tables.md").write_text("\n".join(tables), encoding="utf-8")
    from bench.plots import draw  # only now, to keep this process small while it measures

    draw(measured, given.output / "plots.png")
    print(f"tables.md and plots.png are in {given.output}")


if __name__ == "__main__":
    main()
