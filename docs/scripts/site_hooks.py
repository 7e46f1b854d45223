"""MkDocs hooks, which add to the site what the Markdown files can only point to."""

import re
from pathlib import Path

import jupytext
from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).parents[2]
_LINKED = (
    "CITATION.cff",
    "LICENSE",
    "benchmarks/monte_carlo.py",
    "notebooks/gpu.ipynb",
    "tests/data/README.md",
)
_MOVIE = re.compile(r"<!-- movie: (\w+) -->")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Add the README, the linked files from outside `docs/`, the notebooks and the movies."""
    sources = {"index.md": ROOT / "README.md"} | {name: ROOT / name for name in _LINKED}
    for name in _MOVIE.findall((ROOT / "docs" / "gallery.md").read_text(encoding="utf-8")):
        sources[f"movies/{name}.mp4"] = ROOT / "build" / "movies" / f"{name}.mp4"
    for script in sorted((ROOT / "examples").glob("*.py")):
        sources[f"examples/{script.name}"] = script
        notebook = jupytext.read(script)
        notebook.metadata["kernelspec"] = {"name": "python3", "display_name": "Python 3"}
        text = jupytext.writes(notebook, "ipynb")
        files.append(File.generated(config, f"examples/{script.stem}.ipynb", content=text))
    for name, path in sources.items():
        files.append(File.generated(config, name, abs_src_path=str(path)))
    return files


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    """Mend the links that leave or enter `docs/`, and fill in the movies and the equations."""
    if "/" not in page.file.src_uri:
        markdown = markdown.replace("](docs/", "](").replace("](../", "](")
    markdown = re.sub(
        r"\]\((examples/\w+)\.py\)",
        r'](\1.py), or <a href="\1.ipynb" download>as a notebook</a>',
        markdown,
    )
    markdown = _MOVIE.sub(
        r'<video src="movies/\1.mp4" controls autoplay loop muted playsinline></video>', markdown
    )
    # Browsers draw MathML themselves, so the equations need no script from another host.
    markdown = re.sub(r"\$`(.*?)`\$", lambda found: convert(found[1]), markdown)
    return re.sub(
        r"^```math\n(.*?)^```",
        lambda found: f'<div class="equation">{convert(found[1], display="block")}</div>',
        markdown,
        flags=re.DOTALL | re.MULTILINE,
    )
