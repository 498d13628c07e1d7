"""MkDocs's hooks. They put the README, and the files outside docs/ that pages link to, into the site."""

import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[1]
OUTSIDE = re.compile(r"\]\(\.\./([^)#]+)\)")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    for name in {name for page in files.documentation_pages() for name in OUTSIDE.findall(page.content_string)}:
        if (ROOT / name).is_file():  # otherwise the link stays broken, and the build says so
            files.append(File.generated(config, f"source/{name}", abs_src_path=str(ROOT / name)))
    readme = (ROOT / "README.md").read_text("utf-8").replace("](docs/", "](")
    files.append(File.generated(config, "index.md", content=readme))
    return files


def on_page_markdown(markdown: str, **_: object) -> str:
    return OUTSIDE.sub(r"](source/\1)", markdown)
