"""Compiles the kernels. They take plain arrays, so neither PETSc's nor NumPy's headers are needed."""

from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

kernels = [
    Extension(".".join(path.with_suffix("").parts), [str(path)], language="c++", extra_compile_args=["-O3", "-g0"])
    for path in sorted(Path("dynbc_petsc").rglob("*.pyx"))
]
directives = {"language_level": 3, "boundscheck": False, "wraparound": False, "cdivision": True,
              "initializedcheck": False}
setup(ext_modules=cythonize(kernels, compiler_directives=directives))
