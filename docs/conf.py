"""The manual's site."""

import inspect

import mdlmodels

project, release = "mdlmodels", mdlmodels.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
]
exclude_patterns, templates_path = ["_build"], ["_templates"]
html_theme, html_title, html_show_copyright = "furo", "mdlmodels", False
myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 3
default_role = "py:obj"
# The docstrings give the types in words.
autodoc_typehints, napoleon_use_param, napoleon_use_rtype = "none", False, False
napoleon_custom_sections = [("Attributes", "params_style")]
PUBLIC = [getattr(mdlmodels, name) for name in mdlmodels.__all__]


def own_members(name):
    """A class's public members, less those that statsmodels or another page describes."""
    cls, found = getattr(mdlmodels, name), []
    bases = [base for base in cls.__mro__[1:] if base in PUBLIC]
    for member in (member for member in dir(cls) if not member.startswith("_")):
        owner = next(base for base in cls.__mro__ if member in vars(base))
        item = vars(owner)[member]
        is_described = inspect.isroutine(item) or isinstance(item, property)
        is_own = owner.__module__.startswith("mdlmodels") and not any(
            issubclass(base, owner) for base in bases
        )
        if (
            is_own
            and is_described
            and not (item.__doc__ or "Does not").startswith("Does not")
        ):
            found.append(member)
    return found


def public_bases(name):
    return [
        base.__name__
        for base in getattr(mdlmodels, name).__mro__[1:]
        if base in PUBLIC
    ]


def hide_constructor(app, what, name, item, options, signature, returns):
    """Users do not build results."""
    return ("", None) if what == "class" and hasattr(item, "summary") else None


autosummary_context = {"own_members": own_members, "public_bases": public_bases}
suppress_warnings = ["config.cache"]


def setup(app):
    app.connect("autodoc-process-signature", hide_constructor)
