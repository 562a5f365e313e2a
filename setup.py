"""Builds the C kernels, and fills the sdist. All other settings are in pyproject.toml."""

import os
import platform
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.command.sdist import sdist

KERNELS = Path("kernels")
SOURCES = [KERNELS / "binding.pyx", *sorted(KERNELS.glob("*.c"))]

# No -march: each instruction set has its own file, and the processor picks one at run time.
# No -ffast-math: the order of the sums is what keeps tiny probabilities and the certificate accurate.
FLAGS = ["-O3", "-g0", "-std=gnu11", "-pthread", "-ffp-contract=fast", "-fno-math-errno", "-Wall", "-Wextra"]

# These compile in half the time at -O1, and their speed hardly matters: on x86-64 the portable kernels serve
# only processors without AVX2.
LIGHTLY_OPTIMIZED = ("binding", "portable") if platform.machine() == "x86_64" else ("binding",)

SDIST_EXTRAS = ["Makefile", "kernels/*", "docs/**/*", "scripts/**/*", "tests/**/*"]


class ParallelBuild(build_ext):  # type: ignore[misc]
    """By itself setuptools compiles an extension's sources one after another."""

    def build_extensions(self) -> None:
        compile_all = self.compiler.compile

        def compile_one(source: str, extra_postargs: list[str], **options: Any) -> list[str]:
            light = ["-O1"] * Path(source).name.startswith(LIGHTLY_OPTIMIZED)
            objects: list[str] = compile_all([source], extra_postargs=extra_postargs + light, **options)
            return objects

        def compile_each(sources: list[str], **options: Any) -> list[str]:
            with ThreadPoolExecutor(os.cpu_count()) as pool:
                return [name for made in pool.map(partial(compile_one, **options), sources) for name in made]

        self.compiler.compile = compile_each
        super().build_extensions()


class WholeSdist(sdist):  # type: ignore[misc]
    """By itself setuptools would ship Cython's output, and leave out its input and the headers."""

    def make_release_tree(self, base_dir: str, files: list[str]) -> None:
        extras = [path for pattern in SDIST_EXTRAS for path in Path().glob(pattern) if path.is_file()]
        paths = {
            path for path in [*map(Path, files), *extras] if not {"build", "__pycache__"} & {*path.parts}
        }
        super().make_release_tree(base_dir, sorted(map(str, paths)))


if __name__ == "__main__":
    from Cython.Build import cythonize

    extension = Extension(
        "tandemlab._kernels",
        sources=list(map(str, SOURCES)),
        depends=sorted(str(part) for pattern in ("*.h", "*.pxi") for part in KERNELS.glob(pattern)),
        include_dirs=[str(KERNELS)],
        extra_compile_args=FLAGS,
        extra_link_args=["-pthread"],
    )
    commands = {"build_ext": ParallelBuild, "sdist": WholeSdist}
    setup(ext_modules=cythonize([extension], build_dir="build"), cmdclass=commands)
