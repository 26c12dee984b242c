"""The examples of the README, the docs and `--help` run as they are written, and the pages name what exists."""
import os
import re
import subprocess
import sys
from pathlib import Path

import netCDF4
import pytest
from helpers import hsc, read
from osgeo import gdal

ROOT = Path(__file__).parents[2]
PAGES = {path.name: path for path in [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(ROOT.glob("docs/*.md"))]}
COMMANDS = ["", "compress", "decompress", "info", "verify", "repair", "list", "snapshots", "compare", "preview",
            "batch", "bench", "devices", "completions", "man", "synthetic"]


def blocks(page, *languages):
    """The language and the text of each fenced block."""
    found = re.findall(r"^ *```(\w+)\n(.*?)^ *```$", page.read_text(), re.M | re.S)
    return [(language, text) for language, text in found if language in languages]


def examples(page):
    """The shell blocks that use the program. Those that install it have their own targets in the Makefile."""
    return [block for block in blocks(page, "sh", "console") if re.search(r"^[ $]*hsc ", block[1], re.M)]


def help_of(command):
    return subprocess.run([os.environ["HSC"], *command.split(), "--help"], capture_output=True, text=True).stdout


@pytest.fixture
def shell(bucket, monkeypatch):
    """Makes the files that the examples name, and returns a function that runs commands and gives their output."""
    hsc("synthetic", "scene.img", "--size", "256x192x48")
    gdal.Translate("scene.tif", "scene.img")
    with netCDF4.Dataset("scene.nc", "w") as out:
        samples = read("scene.img")
        for name, size in zip(("bands", "y", "x"), samples.shape):
            out.createDimension(name, size)
        out.createVariable("reflectance", samples.dtype, ("bands", "y", "x"))[:] = samples
    monkeypatch.setenv("PATH", os.path.dirname(os.environ["HSC"]), prepend=os.pathsep)
    monkeypatch.setenv("HOME", os.getcwd())
    monkeypatch.setenv("GDAL_DRIVER_PATH", os.path.dirname(os.environ["HSC_DRIVER"]))

    def run(commands):
        commands = commands.replace("s3://", f"{bucket.url}/")
        done = subprocess.run(["bash", "-e", "-o", "pipefail", "-c", commands], stdout=subprocess.PIPE,
                              stderr=subprocess.STDOUT, text=True, timeout=300)
        assert done.returncode == 0, (commands, done.stdout)
        return done.stdout

    run(f"sh {ROOT}/scripts/sample-delivery.sh incoming 200x160x48")
    return run


def without_figures(output):
    """Sizes, times, ids and the processor differ from run to run. The words do not."""
    output = re.sub(r"\b[0-9a-f]{16}\b|CPU \(.*\)|\d+(\.\d+)?( (bytes|[kMG]?B))?", "#", output)
    return [" ".join(line.split()) for line in output.splitlines()]


@pytest.mark.parametrize("name", [name for name, page in PAGES.items() if examples(page)])
def test_a_pages_examples_run_in_order(name, shell):
    for language, text in examples(PAGES[name]):
        if language == "sh":
            shell(text)
            continue
        for step in re.split(r"^\$ ", text, flags=re.M)[1:]:
            command, output = step.split("\n", 1)
            assert without_figures(shell(command)) == without_figures(output), command
    # The package's own tests run the other pages' Python.
    for _, code in blocks(PAGES[name], "python") if name == "gdal.md" else []:
        subprocess.run([sys.executable, "-c", code], check=True)


def test_the_helps_examples_run(shell, bucket):
    shell("hsc compress scene.img; hsc compress scene.nc; hsc compress scene.tif; hsc batch incoming archive")
    bucket.put("inbox/2026/notes.txt", b"A made-up note.\n")
    lines = [line for command in COMMANDS for line in re.findall(r"^  ((?:hsc|mkdir) .*)", help_of(command), re.M)]
    assert len(lines) > 20
    for line in lines:
        # Two spaces part a command from its explanation. The examples are alternatives, so each may replace an output.
        shell('hsc() { command hsc "$@" --force; }; ' + line.split("  ")[0])


def test_the_docs_have_every_command_and_option():
    assert re.findall(r"^  ([a-z]+)  ", help_of(""), re.M) == [*COMMANDS[1:], "help"]
    manual = "".join(PAGES[name].read_text() for name in ("cli.md", "nightly.md", "fidelity.md"))
    for command in COMMANDS[1:]:
        assert re.search(f"`(hsc )?{command}[ `]", manual), command
        for option in set(re.findall(r"^ +(?:-\w, )?(--[a-z0-9-]+)", help_of(command), re.M)) - {"--output"}:
            assert re.search(f"{option}(?![a-z-])", manual), (command, option)


@pytest.mark.parametrize("name", PAGES)
def test_a_pages_links_and_paths_lead_somewhere(name):
    page = PAGES[name]
    prose = re.sub(r"^ *```.*?```$|^    .*?$", "", page.read_text(), flags=re.M | re.S)
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", re.sub("`.*?`", "", prose)):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings], anchor
    for path in re.findall(r"`([\w/-]+\.(?:rs|py|cpp|wgsl|sh))`", prose):
        assert (ROOT / path).exists() or any((ROOT / "src").rglob(path)), path
