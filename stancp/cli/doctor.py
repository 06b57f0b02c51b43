"""What works on this machine."""

import platform
from importlib.metadata import PackageNotFoundError, version

from .._version import __version__
from ..engines.cmdstan import CmdStan, cache_folder
from ..errors import EngineError
from ..files import include_path


def _version(package: str, otherwise: str = "missing") -> str:
    try:
        return version(package)
    except PackageNotFoundError:
        return otherwise


def doctor() -> str:
    from ..engines.embedded import Density, Embedded

    Density("parameters { real x; } model { x ~ std_normal(); }", {})
    try:
        found = CmdStan()
        cmdstan, chosen = f"{found.version}, in {found.path}", "cmdstan"
    except EngineError as error:
        cmdstan, chosen = (
            f"not in use. {error} It needs make and a C++ compiler, and is optional.",
            "embedded",
        )
    lines = {
        "stancp": f"{__version__}, on Python {platform.python_version()}",
        "embedded engine": f"works ({Embedded.version})",
        "CmdStan": cmdstan,
        "engine 'auto'": chosen,
        "compiled programs": cache_folder(),
        "Stan programs": include_path(),
        "cmdstanpy": _version("cmdstanpy"),
        "ArviZ": _version("arviz"),
        "geopandas": _version("geopandas", "missing; the extra stancp[geo] adds shapefiles, GeoJSON and GeoPackage"),
        "Dask": _version("distributed", "missing; the extra stancp[dask] lets fit_many use a cluster"),
    }
    return "\n".join(f"{name:19}{value}" for name, value in lines.items())
