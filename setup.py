"""Compiles the kernels. They take plain arrays, so neither PETSc's nor NumPy's headers are needed."""

import os
import sys
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

# No fused multiply-adds and no -march=native: a build runs on every node of a cluster and rounds alike on all.
FLAGS = ["-O3", "-g0", "-std=c++17", "-ffp-contract=off"]
DIRECTIVES = {"language_level": 3, "boundscheck": False, "wraparound": False, "cdivision": True,
              "initializedcheck": False}
JOBS = min(os.cpu_count() or 1, 8)  # Login nodes have many cores, and many users.


class BuildKernels(build_ext):
    """Builds in parallel, and in place only what is out of date, even if pip built the rest in a folder now gone."""

    def run(self) -> None:
        self.parallel = self.parallel or JOBS
        if self.inplace and not self.force:
            self.extensions = [kernel for kernel in self.extensions if self.is_outdated(kernel)]
        if self.inplace:
            self.force = True  # setuptools' own test of freshness compares whole seconds.
        super().run()

    def is_outdated(self, kernel: Extension) -> bool:
        built = Path(self.get_ext_fullpath(kernel.name))
        inputs = map(Path, ["setup.py", *kernel.sources, *kernel.depends])
        return not built.exists() or any(path.stat().st_mtime > built.stat().st_mtime for path in inputs)


if __name__ == "__main__":
    # Debian's SciPy brings Pythran along. Cython would import it for nothing, slowly and with warnings.
    sys.modules["pythran"] = None
    from Cython.Build import cythonize

    kernels = [
        Extension(".".join(path.with_suffix("").parts), [str(path)], language="c++", extra_compile_args=FLAGS)
        for path in sorted(Path("dynbc_petsc").rglob("*.pyx"))
    ]
    setup(ext_modules=cythonize(kernels, compiler_directives=DIRECTIVES, nthreads=JOBS),
          cmdclass={"build_ext": BuildKernels})
