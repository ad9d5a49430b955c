"""MkDocs hooks that bring the README, the notebooks and the examples into the site."""

import re
from pathlib import Path

from markdown.extensions import Extension
from markdown.preprocessors import Preprocessor
from mkdocs.structure.files import File
from nbconvert import MarkdownExporter

ROOT = Path(__file__).parent.parent
TOP_PAGES = {
    "README.md": "index.md",
    "CONTRIBUTING.md": "contributing.md",
    "CHANGELOG.md": "changelog.md",
}
SOURCE = r"\]\(\.\./(fmgsc_link/[\w/]+\.py)"  # A link to a file of the package.


class Doctests(Extension, Preprocessor):
    """Fences the examples of docstrings, which Markdown would read as quotations."""

    def extendMarkdown(self, md):
        md.preprocessors.register(self, "doctests", 100)

    def run(self, lines):
        return re.sub(r"(?m)^>>> .*(\n.+)*", r"```pycon\n\g<0>\n```", "\n".join(lines)).split("\n")


def on_config(config):
    config.markdown_extensions.append(Doctests())


def on_files(files, config):
    def add(name, content):
        files.append(File.generated(config, name, content=content))

    for source, name in TOP_PAGES.items():
        add(name, (ROOT / source).read_text(encoding="utf-8").replace("](docs/", "]("))
    for path in ROOT.glob("examples/*.py"):
        add(f"examples/{path.name}.txt", path.read_bytes())
    for name in set(re.findall(SOURCE, (ROOT / "docs/architecture.md").read_text("utf-8"))):
        add(f"{name}.txt", (ROOT / name).read_bytes())
    for path in ROOT.glob("notebooks/*.ipynb"):
        text, made = MarkdownExporter().from_filename(path, {"unique_key": path.stem})
        text = text.replace('<table border="1" class="dataframe">', "<table>")
        add(
            f"notebooks/{path.stem}.md",
            text.replace("](../docs/", "](../").replace(".ipynb)", ".md)"),
        )
        for name, content in made["outputs"].items():
            add(f"notebooks/{name}", content)
    return files


def on_page_markdown(markdown, **_):
    markdown = re.sub(r"\]\((?:\.\./)?(notebooks/[\w-]+)\.ipynb", r"](\1.md", markdown)
    markdown = re.sub(r"\]\((?:\.\./)?(examples/\w+\.py)", r"](\1.txt", markdown)
    markdown = re.sub(SOURCE, r"](\1.txt", markdown)
    for source, name in TOP_PAGES.items():
        markdown = re.sub(rf"\]\((?:\.\./)?{source}", f"]({name}", markdown)
    return markdown
