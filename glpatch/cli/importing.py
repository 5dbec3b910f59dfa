"""The command `import`, which needs neither DOLFINx nor MPI."""

import os
from pathlib import Path

from glpatch.case.reading import read_case
from glpatch.common.errors import InputError, concerning
from glpatch.common.files import require_writable, write_atomically
from glpatch.deck.analysis import Analysis
from glpatch.deck.translation import Translation
from glpatch.mesh.files import read_file


def importing(path: Path, output: Path | None, step: list[int] | None) -> int:
    output = output or Path(path.with_suffix(".toml").name)
    if output.suffix.lower() != ".toml":
        raise InputError(f"cannot write '{output}': its name must end in .toml")
    with concerning(str(path)):
        if path.suffix.lower() != ".inp":
            raise InputError(
                "only Abaqus and CalculiX input (.inp) is imported. A case can name any mesh file"
            )
        translation = read_file(path, lambda path: Translation(Analysis(path, step or ())))
    deck = Path(os.path.relpath(path.parent.resolve() / path.name, output.parent.resolve())).as_posix()
    files = {output: translation.text(path.name, deck)}
    if translation.sets:
        sets = output.with_suffix(".sets.inp")
        opening = ["** The deck, and the sets that its case needs besides", f'*INCLUDE, INPUT="{deck}"']
        files = {
            output: translation.text(path.name, sets.name),
            sets: "\n".join([*opening, *translation.sets, ""]),
        }
    for target, text in files.items():
        if not target.is_file():
            require_writable(target)
        elif target.read_bytes() != text.encode():
            raise InputError(
                f"'{target}' exists, and may hold your changes. Delete it, or choose another with -o"
            )
    for target, text in files.items():
        write_atomically(target, text.encode())
        print(f"Wrote {target}")
    grid = translation.analysis.mesh.grid
    for note in [*grid.notes, *translation.notes]:
        print(f"note: {note}")
    for warning in [*grid.warnings, *translation.warnings]:
        print(f"warning: {warning}")
    read_case(output)
    print(f"Give some of its variables a law, and then: glpatch run {output}")
    return 0
