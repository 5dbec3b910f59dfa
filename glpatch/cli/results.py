"""The commands that need neither DOLFINx nor MPI: example, report and export."""

from pathlib import Path

from glpatch.common.authorship import require_replaceable
from glpatch.common.errors import InputError, suggestion
from glpatch.common.files import write_atomically

_EXAMPLES = Path(__file__).parents[1] / "examples"
_USES = {".toml": "Run it with: glpatch run", ".py": "Run it with: python", ".inp": "Next: glpatch import"}


def example(name: str | None, directory: Path) -> int:
    known = {p.stem: p for p in sorted(_EXAMPLES.glob("[a-z]*")) if p.suffix in _USES}
    if name is None:
        for key, path in known.items():
            print(f"{key:18} {path.read_text(encoding='utf-8').splitlines()[0].strip('#*" ')}")
        return 0
    if name not in known:
        raise InputError(f"there is no example '{name}'. {suggestion(name, known)}")
    files = {directory / path.name: path.read_bytes() for path in sorted(_EXAMPLES.glob(f"{name}.*"))}
    try:
        for path, data in files.items():
            if path.exists() and path.read_bytes() != data:
                raise InputError(f"'{path}' exists and differs from the example; choose another folder")
        directory.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot write to '{directory}': {error.strerror}") from None
    for path, data in files.items():
        write_atomically(path, data)
        print(f"Wrote {path}")
    main = directory / known[name].name
    print(f"{_USES[main.suffix]} {main}")
    return 0


def report(path: Path, output: Path | None, deformed: float | None, force: bool) -> int:
    from glpatch.report.page import page
    from glpatch.results.storage import holds_case, load_case, read_study

    study = read_study(path)
    output = output or path.with_suffix(".html")
    _require_suffix(output, ".html", ".htm")
    require_replaceable(output, force)
    text = load_case(path)[0] if holds_case(path) else None
    write_atomically(output, page(study, deformed, text).encode())
    print(f"Report: {output.resolve()}")
    return 0


def export(path: Path, output: Path | None, at: list[str] | None, deformed: float | None, force: bool) -> int:
    from glpatch.report.export import WRITERS, parameters_from
    from glpatch.report.paraview import write_fields
    from glpatch.report.summary import cautions
    from glpatch.results.storage import read_study

    study = read_study(path)
    xi = parameters_from(study, at) if at else None
    suffixes = [".vtu", ".csv"] if study.quantities else [".vtu"]
    targets = [output] if output else [path.with_suffix(suffix) for suffix in suffixes]
    for target in targets:
        _require_suffix(target, ".vtu", *WRITERS)
        require_replaceable(target, force)
    for target in targets:
        if target.suffix.lower() == ".vtu":
            write_fields(study, target, xi, deformed)
        else:
            WRITERS[target.suffix.lower()](study, target, xi)
        print(f"Wrote {target}")
    for text in cautions(study):
        print(f"warning: {text}")
    return 0


def _require_suffix(path: Path, *suffixes: str) -> None:
    if path.suffix.lower() not in suffixes:
        raise InputError(f"cannot write '{path}': its name must end in {' or '.join(suffixes)}")
