import re
import subprocess
import sys
from pathlib import Path

import jaxnet as jn

UNTOUCHED = """
import os, sys, warnings
before = dict(os.environ)
import jaxnet
assert not {"jax", "pandas", "arviz"} & set(sys.modules)
import jax
import threadpoolctl  # which sets a variable of its own
settings = dict(jax.config.values)
environment = dict(os.environ)
[getattr(jaxnet, name) for name in jaxnet.__all__]
assert all(jax.config.values[name] == value for name, value in settings.items())
assert environment == dict(os.environ)
assert os.environ.get("XLA_FLAGS") == before.get("XLA_FLAGS")
"""


def test_importing_is_light_and_changes_no_setting():
    assert subprocess.run([sys.executable, "-c", UNTOUCHED], check=False).returncode == 0


def test_every_public_name_is_documented():
    assert [name for name in jn.__all__ if not getattr(jn, name).__doc__] == []


def test_any_is_rare():
    """Imports, comments and docstrings count too."""
    sources = [path.read_text(encoding="utf-8") for path in Path(jn.__file__).parent.rglob("*.py")]
    assert len(re.findall(r"\bAny\b", "".join(sources))) < 200


def test_the_citation_names_this_version():
    citation = (Path(__file__).parents[1] / "CITATION.cff").read_text(encoding="utf-8")
    assert f"\nversion: {jn.__version__}\n" in citation
