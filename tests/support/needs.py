"""Marks for tests that need CmdStan or the reference cases."""

import pytest

import stancp
from reference import cases
from stancp.engines.cmdstan import CmdStan


def _cmdstan_problem():
    try:
        CmdStan()
    except stancp.EngineError as error:
        return str(error)
    return ""


needs_cmdstan = pytest.mark.skipif(bool(_cmdstan_problem()), reason=f"needs CmdStan: {_cmdstan_problem()}")
needs_cases = pytest.mark.skipif(not cases.FOLDER.is_dir(), reason="needs the reference cases (STANCP_CASES)")
ENGINES = ["embedded", pytest.param("cmdstan", marks=needs_cmdstan)]
