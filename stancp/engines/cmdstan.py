"""CmdStan, found and compiled through cmdstanpy.

The chains are started here, not by cmdstanpy, so that an interrupt stops every one of them and so that
CmdStan 2.35 and 2.36 work under cmdstanpy 2, which would refuse to run them.
"""

import hashlib
import logging
import os
import re
import shutil
import subprocess
import tempfile
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import replace
from pathlib import Path

from ..errors import EngineError
from . import stan_csv
from .base import Job, Report, cache_folder, chain_file, write_inputs

OLDEST = (2, 35)
HOW_TO_INSTALL = "Install it with `python -m cmdstanpy.install_cmdstan`, or set CMDSTAN to its folder."
_ITERATION = re.compile(r"Iteration:\s*(\d+)")


def is_expected() -> bool:
    """Whether the user seems to have installed CmdStan. Saves importing cmdstanpy when not."""
    return bool(os.environ.get("CMDSTAN")) or any((Path.home() / ".cmdstan").glob("cmdstan-*"))


class CmdStan:
    name = "cmdstan"

    def __init__(self) -> None:
        if not is_expected():
            raise EngineError(f"CmdStan was not found. {HOW_TO_INSTALL}")
        import cmdstanpy

        try:
            self.path = Path(cmdstanpy.cmdstan_path())
            stanc = shutil.which("stanc", path=self.path / "bin") or "stanc"
            subprocess.run([stanc, "--version"], check=True, capture_output=True)
            makefile = (self.path / "makefile").read_text(encoding="utf-8")
        except (ValueError, OSError, subprocess.CalledProcessError) as error:
            raise EngineError(f"CmdStan does not work ({error}). {HOW_TO_INSTALL}") from error
        found = re.search(r"CMDSTAN_VERSION := ((\d+)\.(\d+)\S*)", makefile)
        if not found or (int(found[2]), int(found[3])) < OLDEST:
            raise EngineError(f"The CmdStan in {self.path} is older than 2.35. {HOW_TO_INSTALL}")
        if not any(shutil.which(make) for make in (os.environ.get("MAKE", "make"), "mingw32-make")):
            raise EngineError("CmdStan needs `make` and a C++ compiler, and `make` was not found.")
        self.version = found[1]

    def prepare(self, name: str, code: str, announce: Callable[[str], None]) -> Path:
        """The program's executable, built once into a cache keyed by its text and the CmdStan in use."""
        from filelock import FileLock

        key = hashlib.sha256(f"{self.version}\n{self.path.resolve()}\n{code}".encode()).hexdigest()[:16]
        executable = cache_folder() / f"{name}-{key}{'.exe' if os.name == 'nt' else ''}"
        if executable.exists():
            return executable
        try:
            executable.parent.mkdir(parents=True, exist_ok=True)
            # One lock for all programs: builds share the object files inside CmdStan's own folder.
            with FileLock(executable.parent / "build.lock"):
                if not executable.exists():
                    announce(f"Compiling {name} with CmdStan {self.version}. This happens once.")
                    _build(name, code, executable)
        except OSError as error:
            raise EngineError(
                f"Could not build in {executable.parent} ({error}). Set STANCP_CACHE to a writable folder."
            ) from error
        return executable

    def _environment(self) -> dict[str, str]:
        """Windows finds the executable's TBB library only on the PATH."""
        tbb = os.environ.get("STAN_TBB") or str(self.path / "stan" / "lib" / "stan_math" / "lib" / "tbb")
        return {**os.environ, "PATH": os.pathsep.join([os.environ.get("PATH", ""), tbb])}

    def sample(self, job: Job, folder: Path, report: Report | None) -> int:
        """CmdStan says nothing of the iterations that it thins out, so they are dropped afterwards."""
        settings = job.settings
        write_inputs(job, folder)
        self._run(replace(job, settings=replace(settings, draws=settings.iterations, thin=1)), folder, report)
        return sum(stan_csv.thin(chain_file(folder, chain + 1), settings.thin) for chain in range(len(job.inits)))

    def _run(self, job: Job, folder: Path, report: Report | None) -> None:
        executable = self.prepare(job.name, job.code, lambda _: None)
        running: list[subprocess.Popen[str]] = []
        stopped = threading.Event()
        guard = threading.Lock()

        def run(chain: int) -> None:
            with guard:
                if stopped.is_set():
                    return
                process = subprocess.Popen(
                    [str(executable), *arguments(job, chain)],
                    cwd=folder,
                    env=self._environment(),
                    stdout=subprocess.PIPE,
                    stderr=subprocess.STDOUT,
                    text=True,
                    errors="replace",
                )
                running.append(process)
            said = []
            with process:
                for line in process.stdout or ():
                    if not (step := _ITERATION.search(line)):
                        said.append(line)
                    elif report:
                        report(chain, int(step[1]))
            if process.returncode:
                raise EngineError(
                    f"CmdStan's chain {chain} failed with exit code {process.returncode}:\n{''.join(said[-12:])}"
                )

        with ThreadPoolExecutor(job.cores) as pool:
            try:
                for done in as_completed([pool.submit(run, c + 1) for c in range(len(job.inits))]):
                    done.result()
            finally:
                with guard:
                    stopped.set()
                    for process in running:
                        process.kill()


def _build(name: str, code: str, executable: Path) -> None:
    """Compile in a scratch folder and move the result in whole, so the cache never holds half a build."""
    import cmdstanpy

    logger = logging.getLogger("cmdstanpy")
    disabled, logger.disabled = logger.disabled, True
    try:
        with tempfile.TemporaryDirectory(prefix="stancp-build-") as scratch:
            source = Path(scratch) / f"{name}.stan"
            source.write_text(code, encoding="utf-8")
            built = cmdstanpy.compile_stan_file(source)
            os.replace(shutil.copy(built, executable.with_suffix(".part")), executable)
    except (ValueError, RuntimeError) as error:
        raise EngineError(
            f"CmdStan could not compile {name}; engine='embedded' needs no compiler.\n{str(error)[-1500:]}"
        ) from error
    finally:
        logger.disabled = disabled


def arguments(job: Job, chain: int | str) -> list[str]:
    """CmdStan's command line for one chain, in the folder that `write_inputs` filled."""
    s = job.settings
    windows = " ".join(f"{name}={value}" for name, value in s.windows.items())
    step = f"stepsize={job.step_size!r}" if job.step_size else ""
    metric_file = "" if job.inv_metric is None else "metric_file=metric.json"
    return (
        f"sample num_samples={s.iterations} thin={s.thin} num_warmup={s.warmup} "
        f"adapt {'engaged=0' if job.step_size else f'delta={s.adapt_delta} save_metric=1 {windows}'} "
        f"algorithm=hmc engine=nuts max_depth={s.depth} metric={s.metric} {metric_file} {step} "
        f"id={chain} random seed={job.seed} data file=data.json init=inits_{chain}.json "
        f"output file={chain_file(Path(), chain)} refresh=20 sig_figs=17 save_cmdstan_config=1"
    ).split()
