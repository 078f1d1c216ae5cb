"""Adding to a site file."""

from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from weirwatch.agent.settings.document import parse_document, read_text
from weirwatch.agent.settings.edit import flow, rewrite, with_added
from weirwatch.agent.settings.render import render_site
from weirwatch.drivers.errors import InputError

PATH = Path("site.yaml")
NODE = {"tags": {"a": {"node": "i=1"}}}


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("tags:\n  a:  # Ü\n  b:", 'tags:\n  a:  # Ü\n    node: "i=1"\n  b:\n'),
        ("tags:\n  a:", 'tags:\n  a:\n    node: "i=1"\n'),
        (
            "tags:\r\n    a:\r\n       u: x\r\n",
            'tags:\r\n    a:\r\n       node: "i=1"\r\n       u: x\r\n',
        ),
        ("tags:\n  a:\n    node:  # todo\n", 'tags:\n  a:\n    node: "i=1"  # todo\n'),
        ("tags:\n  a: ~\n", 'tags:\n  a: {node: "i=1"}\n'),
        ("tags:\n  a: {}\n", 'tags:\n  a: {node: "i=1"}\n'),
        ("tags: {Ü: , a: {u: 007}}\n", 'tags: {Ü: , a: {node: "i=1", u: 007}}\n'),
        ("tags: {a: , b: }\n", 'tags: {a: {node: "i=1"}, b: }\n'),
        ("tags:\n  b: &x {u: y}\n  a: *x\n", 'tags:\n  b: &x {u: y}\n  a: {<<: *x, node: "i=1"}\n'),
    ],
)
def test_only_what_is_added_changes(before, after):
    assert with_added(PATH, before, NODE) == after


def test_a_new_section_goes_above_the_tags_and_their_comments():
    added = with_added(PATH, "period: 1s\n# mine\ntags: {a: }\n", {"sources": {"p": {"url": "u"}}})
    assert added == "period: 1s\nsources:\n  p:\n    url: u\n\n# mine\ntags: {a: }\n"


def test_an_edit_that_would_reach_another_tag_is_refused_with_what_to_add():
    with pytest.raises(InputError, match='by hand:\ntags:\n  a:\n    node: "i=1"'):
        with_added(PATH, "tags:\n  a: &x {u: y}\n  b: *x\n", NODE)


@given(st.text(min_size=1, max_size=30))
def test_any_text_stays_text(text):
    assert parse_document(PATH, flow({text: text})).data == {text: text}


@given(st.lists(st.text(min_size=1, max_size=9).filter(str.isprintable), min_size=1, unique=True))
def test_every_file_that_init_writes_can_be_added_to(names):
    text = render_site({"period": "1s", "tags": {name: {} for name in names}, "detectors": {}})
    added = with_added(PATH, text, {"tags": {name: {"node": name} for name in names}})
    assert [tag["node"] for tag in parse_document(PATH, added).data["tags"].values()] == names


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_file_keeps_its_encoding_its_rights_and_its_link(tmp_path, encoding):
    real, link = tmp_path / "real.yaml", tmp_path / "site.yaml"
    real.write_bytes("# Ü\r\n".encode(encoding))
    real.chmod(0o640)
    link.symlink_to(real)
    text, found = read_text(link)
    rewrite(link, text + "a:\r\n", found)
    assert real.read_bytes() == "# Ü\r\na:\r\n".encode(encoding)
    assert real.stat().st_mode & 0o777 == 0o640
