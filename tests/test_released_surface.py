"""Programs that were written against the released commits keep working."""

import json

import pytest

from tests.fixtures import surface
from tests.support import ROOT

RELEASED = {
    commit: json.loads((ROOT / "tests" / "fixtures" / "surface" / f"{commit}.json").read_text())
    for commit in ("7c90543", "d146890")
}
#: Where d146890 already departed from 7c90543. Both are released, and the manual has the steps.
BROKEN = {
    ("7c90543", "columns"): {
        # It held the counts by model, and now holds the subjects. --per-model writes the counts.
        "mdlmodels compare --by, table 1",
        # The column rank came in before best_in and notes, and not after them.
        "compare, table 1",
        "compare profiles, table 1",
        "mdlmodels compare, table 1",
        "mdlmodels compare --family social, table 1",
    },
}

pytestmark = pytest.mark.filterwarnings("ignore::mdlmodels.ApproximationWarning")


def split(arguments):
    """The positional arguments' names in order; and for all names, whether they have a default."""
    words = arguments.split()
    positional = words[: words.index("*")] if "*" in words else words
    has_default = {word.rstrip("="): word[-1] == "=" or word in ("...", "**") for word in words}
    has_default.pop("*", None)
    return [word.rstrip("=") for word in positional], has_default


def takes_old_calls(old, new):
    if old is None or new is None:
        return old == new
    (old_order, was_optional), (new_order, is_optional) = split(old), split(new)
    return (
        new_order[: len(old_order)] == old_order
        and was_optional.keys() <= is_optional.keys()
        and all(is_optional[name] for name in is_optional if was_optional.get(name, True))
    )


def broken_names(released, today):
    return {
        f"{owner}.{member}"
        for owners, members in released.items()
        for owner in owners.split()
        for member, arguments in members.items()
        if member not in today.get(owner, {})
        or not takes_old_calls(arguments, today[owner][member])
    }


def broken_flags(released, today):
    lost = {
        f"{flag}: {word}"
        for flag, words in released.items()
        for word in set(words.split()) - set(today.get(flag, "").split())
    }
    added = today.keys() - released.keys()
    return lost | {f"{flag}: required" for flag in added if "required" in today[flag].split()}


def broken_columns(released, today):
    return {name for name, old in released.items() if today.get(name, [])[: len(old)] != old}


def assert_kept(section, find_broken, today):
    for commit in RELEASED:
        known = BROKEN.get((commit, section), set())
        assert find_broken(RELEASED[commit][section], today) == known, commit


def test_names_arguments_and_the_columns_of_csv_files():
    results = surface.examples()
    assert_kept("names", broken_names, surface.names(results.values(), inherited=True))
    assert_kept("columns", broken_columns, surface.columns(results))


def test_the_commands_flags():
    assert_kept("flags", broken_flags, surface.flags())


@pytest.mark.parametrize(
    ("new", "is_kept"),
    [
        ("a b= * c= **", True),
        ("a= b= c= d= * e= **", True),
        ("b= a= * c= **", False),
        ("a * b= c= **", False),
        ("/a b= * c= **", False),
        ("a b * c= **", False),
        ("a b= * c= d **", False),
        ("a b= * **", False),
        ("a b= * c=", False),
        (None, False),
    ],
)
def test_which_changes_of_arguments_break_a_call(new, is_kept):
    assert takes_old_calls("a b= * c= **", new) == is_kept
