import re
import resource

import pytest

from glpatch.case import expressions, measurements, mesh_table, schema
from glpatch.mesh import grid
from glpatch.mesh.formats import decks, sizes
from support import ROOT, SMALL, edited, process

K = 'k = { law = "uniform", lower = 0, upper = 1 }'
DIFFUSION, WALL = '"1 + k * chi"', '[{ on = "all", value = 0 }]'
BOX = "[[0.5, 0.5], [1.5, 1.5]]"


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("source =", "sorce =", ["domain", "'sorce'", "Did you mean 'source'"]),
        ("[variables]", "[variable]", ["Did you mean 'variables'"]),
        (DIFFUSION, '"1 + k * chii"', ["patch 'a'", "diffusion", "Did you mean 'chi'"]),
        (DIFFUSION, '"expo(k)"', ["Did you mean 'exp'"]),
        (K, 'k = { law = "unifrom", lower = 0, upper = 1 }', ["variables.k", "Did you mean 'uniform'"]),
        (K, 'k = { law = "uniform", lower = 2, upper = 1 }', ["variables.k", "lower"]),
        (K, 'k = { law = "normal", mean = 2, std = 0 }', ["variables.k.std"]),
        (K, 'k = { law = "lognormal", mean = -2, std = 1 }', ["variables.k.mean"]),
        (K, 'k = { law = "triangular", lower = 0, mode = 2, upper = 1 }', ["mode"]),
        (K, 'k = { law = "uniform", lower = 0, upper = inf }', ["variables.k.upper"]),
        ("source = 2", "source = 2,5", ["decimal comma"]),
        ("source = 2", 'source = "2,5"', ["source", "decimal comma"]),
        ("source = 2", 'reaction = "u**2"', ["reaction", "nonlinear", "Put a patch"]),
        ("diffusion = 1\n", 'diffusion = "1 + u"\n', ["diffusion", "nonlinear"]),
        ("diffusion = 1\n", "diffusion = -1\n", ["domain", "not positive"]),
        ("diffusion = 1\n", "diffusion = { steel = 1 }\n", ["cell group 'steel'"]),
        ('on = "all"', 'on = "xmim"', ["Did you mean 'xmin'"]),
        (WALL, "[{ on = 'all', value = 0, flux = 1 }]", ["give value, or flux"]),
        (BOX, "[[0.55, 0.5], [1.5, 1.5]]", ["patch 'a'", "does not follow", "near (0."]),
        (BOX, "[[0.5, 2], [1.5, 3]]", ["'a' and 'b' overlap near"]),
        (BOX, "[[5, 5], [6, 6]]", ["outside the domain"]),
        (f"{{ box = {BOX}, cells = [8, 8] }}", '{ file = "absent.msh" }', ["absent.msh", "no such file"]),
        ('name = "b"', 'name = "a"', ["used twice"]),
        ("point = [1.1, 1.1]", "point = [9, 1]", ["quantity 'probe'", "(9, 1)"]),
        ("limit = 0.74", "[solver]\ntolerence = 1e-3", ["solver", "Did you mean 'tolerance'"]),
        (DIFFUSION, '"k - 0.1"', ["patch 'a' at k = 0.0", "not positive"]),
    ],
)
def test_the_cause_is_named(bench, old, new, words):
    message = bench.fails(edited(SMALL, old, new))
    assert all(word in message for word in words), message
    assert not bench.output.exists()


@pytest.mark.parametrize("method", ["global-local", "paper", "monolithic"])
def test_nothing_fixes_u(bench, method):
    floating = edited(SMALL, WALL, "[]", 'reaction = "r * chi * u**3"', "")
    assert "nothing fixes u" in bench.fails(floating, "--method", method)
    assert "nothing fixes u" in bench.command("check", bench.case, status=2)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--tolerence", "1e-3"], "Did you mean '--tolerance'"),
        (["--tolerance", "0,001"], "decimal comma"),
        (["--tolerance", "0"], "tolerance"),
        (["--method", "monolitic"], "Did you mean 'monolithic'"),
        (["--relaxation", "fast"], "'aitken' or a number"),
    ],
)
def test_bad_flags(bench, flags, words):
    assert words in bench.fails(SMALL, *flags)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("cells = [8, 16]", "cells = [1000000, 1000000]"),
        ("cells = [8, 8]", "refine = 12"),
        (K, "\n".join(K.replace("k", f"k{i}") for i in range(6000))),
        (DIFFUSION, f'"{"(" * 5000}k{")" * 5000}"'),
        (DIFFUSION, '"k ** 1000000"'),
        (
            "source = 2",
            "\n".join(["define.a0 = 'x'", *(f"define.a{i + 1} = 'a{i} * a{i}'" for i in range(60))]),
        ),
    ],
    ids=["cells", "refinement", "variables", "depth", "exponent", "doubling"],
)
def test_limits_refuse_under_a_memory_cap(bench, old, new):
    def cap():
        resource.setrlimit(resource.RLIMIT_AS, (3 << 30, 3 << 30))

    bench.case.write_text(edited(SMALL, old, new))
    ended = process("-m", "glpatch", "check", bench.case, preexec_fn=cap)
    assert ended.returncode == 2 and "limit of" in ended.stderr and "Traceback" not in ended.stderr


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("cells = [8, 8]", "refine = 13", "less than or equal to 12"),
        (DIFFUSION, f'"max({"k, " * 100}1)"', "101 arguments, more than the limit of 100"),
        ("[[quantity]]", "[[patch]]\n" * 9998 + "[[quantity]]", "10,000 are more than the limit of 5,000"),
    ],
    ids=["refine", "arguments", "patches"],
)
def test_a_limit_is_stated(bench, old, new, words):
    assert words in bench.fails(edited(SMALL, old, new))


def test_the_manual_has_each_limit():
    table = (ROOT / "docs/case-file.md").read_text("utf-8").partition("| Limit | Value |")[2]
    limits = [grid.MAX_CELLS, sizes.MAX_NODES, sizes.MAX_ELEMENTS, sizes.MAX_VALUES, decks.MAX_INCLUDES]
    limits += [mesh_table.MAX_REFINE, schema.MAX_PATCHES, schema.MAX_VARIABLES, expressions.MAX_DEPTH]
    limits += [expressions.MAX_SIZE, expressions.MAX_EXPONENT, expressions.MAX_ARGUMENTS]
    limits += [measurements.MAX_DATA_BYTES // 1_000_000]
    assert {f"{limit:,}" for limit in limits} <= set(re.findall(r"\d[\d,]*\d", table))


def test_check_keeps_to_a_page_with_many_correlated_variables(bench):
    names = [f"k{i}" for i in range(200)]
    many = "\n".join([K, *(K.replace("k", name) for name in names)])
    bench.case.write_text(edited(SMALL, K, many) + f"[[correlation]]\nbetween = {names}\nspearman = 0.2")
    printed = bench.command("check", bench.case).splitlines()
    assert len(printed) < 50 and max(map(len, printed)) < 300 and "203 variables" in printed[-1]


def test_check_prints_sizes_and_moments(bench):
    bench.case.write_text(SMALL)
    printed = bench.command("check", bench.case)
    assert "0.288675" in printed and "169" in printed and "2 patches, 3 variables" in printed


@pytest.mark.parametrize("old", ['name = "b"', 'name = "probe"'])
@pytest.mark.parametrize("character", [r"\u001b", r"\n", r"\u0007", r"\u009b", r"\uffff"])
def test_a_name_holds_no_control_character(bench, old, character):
    message = bench.fails(edited(SMALL, old, f'name = "x{character}y"'))
    assert "has the control character" in message and message.strip().isprintable()


def test_a_title_becomes_one_printable_line(bench):
    bench.case.write_text(edited(SMALL, "Two inclusions", r"Two\n inclusions\u001b[2J"))
    assert r"Two inclusions\x1b[2J" in bench.command("check", bench.case)
