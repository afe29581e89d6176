"""The netCDF file of a saved fit or a checkpoint.

Its attributes give the format's version and the libraries'. Beside ArviZ's groups, the group
`jaxnet` holds the `index`, which is JSON in UTF-8 (see `codec`), and the arrays that it refers to.
"""

import importlib.metadata
import io
import json
import os
import platform
import secrets
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import jaxnet
from jaxnet.errors import InputError
from jaxnet.results.io.codec import Decoder, Encoder
from jaxnet.results.io.symbolic import Custom
from jaxnet.results.posterior import Groups

FORMAT = 3
_LIBRARIES = ("jax", "jaxlib", "numpyro", "blackjax", "arviz", "numpy", "pandas", "xarray")
_HDF5 = b"\x89HDF\r\n\x1a\n"


def as_path(path: object) -> Path:
    """Check a user's path, and expand `~`."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected a file's path, not {type(path).__name__}.")
    return Path(os.path.expanduser(path))


def replace_file(path: Path, content: bytes | memoryview) -> None:
    """Write a file all at once or not at all, even if the process or the machine stops."""
    if path.is_dir() or not path.parent.is_dir():
        fault = "it is a folder" if path.is_dir() else "its folder does not exist"
        raise InputError(f"Cannot write {path}, as {fault}.")
    target = path.resolve()
    partial = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.partial")
    try:
        # The data may be confidential, so a file that is replaced keeps its permissions.
        mode = target.stat().st_mode & 0o777 if target.exists() else 0o666
        with open(partial, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(partial, target)
    finally:
        partial.unlink(missing_ok=True)


def _writable(group: xr.Dataset) -> xr.Dataset:
    """netCDF has no mixed labels and no NUL in text. The index keeps the labels as they are."""
    texts = [name for name, values in group.coords.items() if values.dtype.kind not in "iuf"]
    coords = {x: [str(y).replace("\0", " ") for y in group[x].to_numpy().tolist()] for x in texts}
    return group.drop_encoding().assign_coords(coords)


def write(path: Path, kind: str, payload: object, groups: Groups, attrs: dict[str, str]) -> None:
    """Write the `payload` through the codec, beside ArviZ's `groups` and `attrs` for people."""
    encoder = Encoder()
    index = np.frombuffer(json.dumps(encoder(payload)).encode(), np.uint8)
    arrays = {name: (f"{name}_place", x) for name, x in ({"index": index} | encoder.pools).items()}
    versions = {"jaxnet": jaxnet.__version__, "python": platform.python_version()}
    versions |= {name: importlib.metadata.version(name) for name in _LIBRARIES}
    header = {"jaxnet_format": FORMAT, "jaxnet_kind": kind, "versions": json.dumps(versions)}
    written = {name: _writable(group) for name, group in groups.items()}
    written["jaxnet"] = xr.Dataset(arrays)
    encoding = {
        f"/{name}": {
            key: {"fletcher32": True, "zlib": x.dtype.kind != "f" or name == "jaxnet"}
            for key, x in group.data_vars.items()
            if x.size
        }
        for name, group in written.items()
    }
    tree = xr.DataTree.from_dict({"/": xr.Dataset(attrs=header | attrs), **written})
    content = io.BytesIO()
    tree.to_netcdf(content, engine="h5netcdf", encoding=encoding)
    replace_file(path, content.getbuffer())


def read(path: Path, custom: Custom | None = None) -> tuple[str, Any, dict[str, xr.Dataset]]:
    """Read the kind, the payload and ArviZ's groups. `custom` has a user's terms and effects."""
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    foreign = InputError(f"{path} is not a fit or a checkpoint that jaxnet has saved.")
    if not _HDF5.startswith(content[: len(_HDF5)]):
        raise foreign
    try:
        with xr.open_datatree(io.BytesIO(content), engine="h5netcdf") as tree:
            if "jaxnet_format" not in tree.attrs:
                raise foreign
            if (version := int(tree.attrs["jaxnet_format"])) > FORMAT:
                raise InputError(
                    f"{path} has the format {version}, from a newer jaxnet. This one reads formats "
                    f"up to {FORMAT}, so upgrade it."
                )
            groups = {name: x.to_dataset().load() for name, x in tree.children.items()}
            kind = str(tree.attrs["jaxnet_kind"])
        pools = {str(name): x.to_numpy() for name, x in groups.pop("jaxnet").data_vars.items()}
        return kind, Decoder(pools, custom or {})(json.loads(pools.pop("index").tobytes())), groups
    except (InputError, MemoryError):
        raise
    except Exception as error:  # a damaged file can fail anywhere in HDF5 or in the decoder
        raise InputError(f"{path} is truncated or damaged ({str(error)[:200]}).") from error
