"""Builds the native engine. Everything else about the package is in pyproject.toml."""

import os
from concurrent.futures import ThreadPoolExecutor
from glob import glob

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

# A fused multiply-add rounds once where NumPy rounds twice, and the engines must agree.
# Python's own flags may ask for full debug data and link-time optimization, which slow the build.
GCC_FLAGS = ["-O3", "-ffp-contract=off", "-fvisibility=hidden", "-g1", "-fno-lto"]
# Since Visual Studio 2022, /fp:precise fuses nothing. Before it, x64 fused only under /arch:AVX2.
# Only a free-threaded Python needs the atomics.
MSVC_FLAGS = ["/O2", "/std:c11", "/fp:precise", "/utf-8", "/experimental:c11atomics"]


def in_parallel(compile_files):
    """setuptools would compile the files of one extension one after another."""

    def compile_each(sources, **options):
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            objects = pool.map(lambda source: compile_files([source], **options), sources)
            return [name for names in objects for name in names]

    return compile_each


class BuildEngine(build_ext):
    def build_extensions(self):
        msvc = self.compiler.compiler_type == "msvc"
        for extension in self.extensions:
            extension.extra_compile_args = MSVC_FLAGS if msvc else GCC_FLAGS
        if not msvc:  # Its driver sets itself up in the first call, so threads cannot share it.
            self.compiler.compile = in_parallel(self.compiler.compile)
        super().build_extensions()


native = Extension(
    "streamsketch._engines._native",
    sorted(glob("streamsketch/_engines/c/**/*.c", recursive=True)),
    depends=sorted(glob("streamsketch/_engines/c/**/*.h", recursive=True)),
    # Without a compiler the install succeeds, on the NumPy engine, unless the other is asked for.
    optional=os.environ.get("STREAMSKETCH_ENGINE") != "native",
)

if __name__ == "__main__":
    setup(ext_modules=[native], cmdclass={"build_ext": BuildEngine})
