"""The manual's examples run, its links hold, and the public surface only grows."""

import inspect
import math
import re
import runpy
import shlex

import pytest
import typer
from helpers import DATA, ROOT

import fmgsc_link
from fmgsc_link._cli import app
from fmgsc_link._link.stages import SPANS, STAGES, signals_of
from fmgsc_link._results.columns import COLUMNS
from fmgsc_link._scenario.catalog import catalog
from fmgsc_link._scenario.scenario import shipped_names

PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]
# Constructors of things that only the package makes, and a frame's private fields.
INTERNAL = r"(Results|Recording|Sample|Grouping|Draws)\.__init__|Frame\.(layout|codewords|extent)"
# The members that the API reference leaves out.
HIDDEN = "|".join(re.findall(r'"!(.*?)"', (ROOT / "mkdocs.yml").read_text()))
GENERATOR = runpy.run_path(str(ROOT / "docs" / "generate.py"))


def examples(page, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"))


@pytest.mark.long
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_links_hold(page, tmp_path, monkeypatch, registry):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "sounding.csv").write_text("re,im\n0.8,0\n0.3,-0.5\n")
    rows = (f"{x},{x + 25 - 5 * math.log10(1 + 10 ** (x / 5))},0" for x in range(-20, 11))
    (tmp_path / "amplifier.csv").write_text("\n".join(["Pin (dBm),Pout (dBm),Phase (deg)", *rows]))
    for text in examples(page, "toml"):
        (tmp_path / "example.toml").write_text(text)
        assert fmgsc_link.run(
            "example.toml", overrides={"stop": {"realizations": 1, "max_bits": 0}}
        ).complete
    for line in "".join(examples(page, "sh")).splitlines():
        if line.startswith("fmgsc "):
            assert not app(shlex.split(line, comments=True)[1:], standalone_mode=False)
    (tmp_path / "example.py").write_text("\n".join(examples(page, "python")))
    runpy.run_path("example.py")
    for target, anchor in re.findall(
        r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")
    ):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            assert f"# {anchor.replace('-', ' ')}\n" in re.sub(
                r"[`\[\]?]", "", linked.read_text(encoding="utf-8").lower()
            )


def test_the_reference_is_current():
    assert GENERATOR["PAGE"].read_text(encoding="utf-8") == GENERATOR["render"](), "run 'make docs'"


def callable_surface(name, function):
    """Each argument, with its place if it can be given by position."""
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        if parameter.name[0] != "_" and parameter.name not in ("self", "kwargs"):
            positional = parameter.kind is parameter.POSITIONAL_OR_KEYWORD
            yield f"{name}({parameter.name}{f' at {place}' * positional})"


def shown_members(thing):
    """Those that the API reference shows: with a docstring, or named in that of their class."""
    ours = [kind for kind in thing.__mro__ if kind.__module__.startswith("fmgsc_link")]
    with_bases = thing is fmgsc_link.Results or thing.__module__.startswith("fmgsc_link.models")
    for kind in ours if with_bases else ours[:1]:
        described = inspect.cleandoc(kind.__doc__ or "").partition("Attributes:")[2]
        members = re.findall(r"\w+", " ".join(re.findall(r"(?m)^ {4}([\w, ]+): ", described)))
        members += inspect.get_annotations(kind)
        for member, value in vars(kind).items():
            is_code = inspect.isroutine(value) or isinstance(value, property)
            members += [member] * bool(is_code and value.__doc__)
        yield from (member for member in members if not re.search(HIDDEN, member))


def python_surface(module):
    for short in module.__all__:
        name, thing = f"{module.__name__}.{short}", getattr(module, short)
        yield name
        if inspect.ismodule(thing):
            yield from python_surface(thing)
        elif inspect.isfunction(thing):
            yield from callable_surface(name, thing)
        else:
            members = list(shown_members(thing))
            yield from (f"{name}.{member}" for member in members)
            for member in *members, "__init__", "call":
                value = getattr(thing, member, None)
                is_ours = callable(value) and "fmgsc" in getattr(value, "__module__", "")
                if is_ours and inspect.isroutine(value):
                    yield from callable_surface(f"{name}.{member}", value)


def surface():
    yield from (name for name in python_surface(fmgsc_link) if not re.search(INTERNAL, name))
    for name, command in typer.main.get_command(app).commands.items():
        yield f"fmgsc {name}"
        yield from (
            f"fmgsc {name} {flag}" for p in command.params for flag in p.opts if "--" in flag
        )
    for key in catalog().keys:
        yield f"key {key}"
        yield from (f"key {key} = {choice}" for choice in catalog().choices(key))
    yield from (f"column {name}" for name in COLUMNS)
    yield from (f"scenario {name}" for name in shipped_names())
    yield from (f"stage {name} gives {' '.join(signals_of(name))}" for name in (*STAGES, *SPANS))
    yield "stage estimator gives data estimate"  # For a layer that takes samples.


def test_the_public_surface_is_as_recorded():
    recorded, present = set((DATA / "public-surface.txt").read_text().splitlines()), set(surface())
    assert not recorded - present, "users depend on these"
    assert not present - recorded, "make these private, or record them for good"


@pytest.mark.parametrize(
    "path", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.name
)
def test_examples_are_short_and_use_public_names(path):
    text = path.read_text(encoding="utf-8")
    assert len(text.splitlines()) <= 40 and not re.search(r"\._[a-z]", text)


def test_the_framework_does_not_name_the_keys_or_columns_of_the_transmitters_parts():
    framework = [
        "_api",
        "_layers",
        "_link",
        "_report",
        "_scenario",
        "_simulation",
        "models",
        "parts",
    ]
    names = "mpr_db|backoff_db|output_power_dbm|snr_reference|window_samples|sounding_|soundings"
    names += r"|spectral_shaping|spectrum_extension|papr_reduction|papr_of|dft-s-|\[carrier\]"
    files = [x for folder in framework for x in (ROOT / "fmgsc_link" / folder).rglob("*.py")]
    assert len(files) > 100
    assert not [x.name for x in files if re.search(names, x.read_text(encoding="utf-8"), re.I)]
