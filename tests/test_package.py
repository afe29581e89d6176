import subprocess
import sys

import jaxnet as jn

UNTOUCHED = """
import os, sys, warnings
before = dict(os.environ)
import jaxnet
assert not {"jax", "pandas", "arviz"} & set(sys.modules)
import jax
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
