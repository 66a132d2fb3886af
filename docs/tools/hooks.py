"""MkDocs hooks that bring CONTRIBUTING.md and examples/ into the site.

Pages link to those files as they lie in the repository, so that the links also work where the pages are read as plain
Markdown. In the site they lie beside the pages, and the links are rewritten to match.
"""

from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).resolve().parents[2]


def on_files(files: Files, config: MkDocsConfig) -> Files:
    for path in [ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("examples/[!.]*.*"))]:
        files.append(File.generated(config, path.relative_to(ROOT).as_posix(), abs_src_path=str(path)))
    return files


def on_page_markdown(markdown: str, page: Page, config: MkDocsConfig, files: Files) -> str:
    if page.file.src_uri == "CONTRIBUTING.md":
        return markdown.replace("](docs/", "](")
    return markdown.replace("](../CONTRIBUTING.md", "](CONTRIBUTING.md").replace("](../examples/", "](examples/")
