"""What works on this machine."""

import platform
from importlib.metadata import PackageNotFoundError, version

from .._version import __version__
from ..engines import threads
from ..engines.base import cache_folder
from ..engines.cmdstan import CmdStan
from ..engines.embedded import Density, Embedded
from ..errors import EngineError
from ..files import include_path


def _version(package: str, otherwise: str = "missing") -> str:
    try:
        return version(package)
    except PackageNotFoundError:
        return otherwise


def doctor() -> str:
    embedded, chosen = threads.PROBLEM, "cmdstan"
    if not embedded:
        Density("parameters { real x; } model { x ~ std_normal(); }", {})
        embedded, chosen = f"works ({Embedded().version})", "embedded"
    try:
        found = CmdStan()
        cmdstan = f"{found.version}, in {found.path}"
    except EngineError as error:
        cmdstan = f"not in use. {error} It needs make and a C++ compiler."
    lines = {
        "stancp": f"{__version__}, on Python {platform.python_version()}",
        "embedded engine": embedded,
        "CmdStan": cmdstan,
        "engine 'auto'": chosen,
        "compiled programs": cache_folder(),
        "Stan programs": include_path(),
        "cmdstanpy": _version("cmdstanpy"),
        "ArviZ": _version("arviz"),
        "geopandas": _version("geopandas", "missing; `pip install geopandas` adds shapefiles, GeoJSON and GeoPackage"),
        "Dask": _version("distributed", "missing; `pip install distributed` lets fit_many use a cluster"),
    }
    return "\n".join(f"{name:19}{value}" for name, value in lines.items())
