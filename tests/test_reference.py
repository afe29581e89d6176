"""The reference that comes from the code: the tables of terms and effects, and the site's pages."""

import inspect
import re

import pytest

from docs import generate, public, reference


@pytest.mark.parametrize("path", generate.PAGES, ids=lambda path: path.name)
def test_generated_tables_are_current(path):
    page = path.read_text(encoding="utf-8")
    assert page == generate.refreshed(page), "Run python docs/generate.py."


def test_every_generated_table_is_on_a_page():
    text = "".join(path.read_text(encoding="utf-8") for path in generate.PAGES)
    assert [name for name, table in generate.tables().items() if table not in text] == []


def test_every_public_name_and_member_has_one_section():
    wanted = list(public.names())
    for path, found in public.names().items():
        if inspect.isclass(found):
            wanted += [f"{path}.{member}" for member in public.own_members(found)]
    anchors = re.findall(r"^#.* { #(\S+)", "".join(reference.pages().values()), re.MULTILINE)
    assert sorted(anchors) == sorted(wanted)


def test_what_is_made_at_run_time_or_only_returned_is_public():
    some = {"jaxnet.terms.gwesp", "jaxnet.effects.recip", "Design", "GoodnessOfFit", "PointFit"}
    assert some <= set(public.names())
    assert "jaxnet.terms.nodematch(attr, diff=False)" in reference.pages()["terms.md"]
