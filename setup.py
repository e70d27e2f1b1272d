"""Builds the native engine. Everything else about the package is in pyproject.toml."""

from glob import glob

from setuptools import Extension, setup

native = Extension(
    "streamsketch._engines._native",
    sorted(glob("streamsketch/_engines/c/**/*.c", recursive=True)),
    depends=sorted(glob("streamsketch/_engines/c/**/*.h", recursive=True)),
    # A fused multiply-add rounds once where NumPy rounds twice, and the engines must agree.
    extra_compile_args=["-O3", "-ffp-contract=off", "-fvisibility=hidden"],
    optional=True,  # Without a compiler the install succeeds, on the NumPy engine.
)
setup(ext_modules=[native])
