"""Sphinx's settings for `make docs`."""

import re
from typing import Any

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml

import bddg_env

project = html_title = "bddg-env"
release = bddg_env.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.viewcode"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4

_FOREIGN_BASES = "tuple, Env, VectorEnv, VecEnv, BaseCallback, EnvBase, Module, TaskClass, Callback"
autodoc_default_options = {"members": True, "inherited-members": _FOREIGN_BASES}
autodoc_inherit_docstrings = False  # other libraries' are written for their own manuals
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
default_role = "literal"  # so that backticks in a docstring mean code, as in Markdown
add_module_names = False
maximum_signature_line_length = 80
python_use_unqualified_type_names = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_math_renderer = "mathml"
html_show_copyright = False

_ARRAY = re.compile(r"[~\w.]*ndarray\[tuple\[[^\]]*\], [~\w.]*dtype\[[^\]]*\]\]")
_ENTRY = re.compile(r"^    ([\w*]+(?:, [\w*]+)*): (.*(?:\n {8}.*)*)", re.MULTILINE)


def _begin_with_readme(app: Any, page: str, source: list[str]) -> None:
    """With its links as seen from this folder."""
    if page == "index":
        readme = (app.srcdir.parent / "README.md").read_text(encoding="utf-8")
        source[0] = f"{readme.replace('](', '](../').replace('](../docs/', '](')}\n{source[0]}"


def _list_entries(*event: Any) -> None:
    """Make a definition of each `name: text`. Napoleon would take our shapes for types."""
    lines = event[-1]
    text = _ENTRY.sub(lambda e: f"\n``{e[1]}``\n    {' '.join(e[2].split())}", "\n".join(lines))
    lines[:] = re.sub(r"(?m)^(Args|Attributes):$", r".. rubric:: \1", text).split("\n")


def _shorten_types(*event: Any) -> tuple[str | None, ...]:
    """An array's type says nothing. Its shape is in the docstring."""
    return tuple(text and _ARRAY.sub("ndarray", text) for text in event[-2:])


def _write_mathml(writer: Any, node: nodes.Element) -> None:
    """Browsers draw MathML themselves, with no script and no network. Bad TeX fails the build."""
    writer.body.append(tex2mathml(node.astext(), as_block=isinstance(node, nodes.math_block)))
    raise nodes.SkipNode


def setup(app: Any) -> None:
    app.connect("source-read", _begin_with_readme)
    app.connect("autodoc-process-docstring", _list_entries)
    app.connect("autodoc-process-signature", _shorten_types)
    app.add_html_math_renderer("mathml", (_write_mathml, None), (_write_mathml, None))
