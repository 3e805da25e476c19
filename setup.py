"""Builds the optional CPU kernel, once for each instruction set, and the CUDA kernel's launcher."""

import copy
import hashlib
import importlib.metadata
import importlib.util
import os
import platform
import runpy
import shutil
import sysconfig
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

SOURCES = Path("offsetjax/_native")
DESCRIBE = runpy.run_path(str(SOURCES / "sources.py"))
INTERFACE = runpy.run_path(str(SOURCES / "interface.py"))
FOR_CPU = sorted(path for path in SOURCES.rglob("*.cc") if path.parent.name != "cuda")
# The kernel uses no Python at all, but a free-threaded Python has no limited API to name.
LIMITED_API = not sysconfig.get_config_var("Py_GIL_DISABLED")
FLAGS = [
    *("-std=c++17", "-O3", "-g0", "-fvisibility=hidden", "-fno-wrapv", "-Wno-psabi"),
    # NaN and infinity must keep their meaning, so no -ffast-math.
    *("-fno-math-errno", "-fno-trapping-math", "-ffp-contract=fast"),
    # Last, so that they win. CXXFLAGS come first, and often hold an -O2 that halves the speed.
    *os.environ.get("OFFSETJAX_CXXFLAGS", "").split(),
]
JAXLIB = importlib.util.find_spec("jaxlib")
HEADERS = ["-isystem", str(Path(JAXLIB.origin).with_name("include"))] if JAXLIB else []
KEPT, TOOLS = (
    Path("build/kernels"),
    ("compiler_so", "compiler_so_cxx", "linker_so", "linker_so_cxx"),
)
INSTRUCTION_SETS = {"baseline": []}
if platform.machine().lower() in ("x86_64", "amd64"):
    # jaxlib itself needs more than this, and GCC 12 fails on masks of doubles with less.
    INSTRUCTION_SETS["baseline"] = ["-msse4.2"]
    INSTRUCTION_SETS["avx2"] = ["-mavx2", "-mfma"]
    INSTRUCTION_SETS["avx512"] = [f"-mavx512{part}" for part in ("f", "dq", "vl", "bw")]
    INSTRUCTION_SETS["avx512"] += ["-mfma", "-mprefer-vector-width=512"]


class BuildKernels(build_ext):
    def finalize_options(self):
        super().finalize_options()
        self.parallel = len(INSTRUCTION_SETS)

    def build_extension(self, extension):
        """An install, an editable one and a wheel from one clone compile only once between them."""
        built, kept = Path(self.get_ext_fullpath(extension.name)), KEPT / self.key_of(extension)
        if kept.exists():
            built.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(kept, built)
            return
        built.unlink(missing_ok=True)
        self.compile_extension(extension)
        KEPT.mkdir(parents=True, exist_ok=True)
        Path(shutil.copy(built, f"{kept}.{os.getpid()}")).replace(kept)

    def key_of(self, extension):
        """All that a build depends on. pip puts the headers in a new folder each time."""
        tools = [getattr(self.compiler, name, None) for name in TOOLS]
        flags = [flag for flag in extension.extra_compile_args if flag not in HEADERS]
        described = (
            extension.define_macros,
            flags,
            tools,
            self.plat_name,
            HEADERS and importlib.metadata.version("jaxlib"),
        )
        return f"{extension.name}-{hashlib.sha256(repr(described).encode()).hexdigest()[:16]}"

    def compile_extension(self, extension):
        # The builds share their source files, so each needs its own folder for objects.
        command = copy.copy(self)
        command.build_temp = str(Path(self.build_temp, extension.name))
        header = Path(command.build_temp, "interface.h")
        header.parent.mkdir(parents=True, exist_ok=True)
        header.write_text(DESCRIBE["interface_header"](INTERFACE, SOURCES))
        extension.include_dirs = [command.build_temp, str(SOURCES / "kernel")]
        build_ext.build_extension(command, extension)


def kernel(name, flags, sources=FOR_CPU):
    return Extension(
        f"offsetjax._native.kernel_{name}",
        sources=[str(path) for path in sources],
        depends=[str(path) for path in (*SOURCES.rglob("*.h"), *SOURCES.glob("*.py"))],
        extra_compile_args=FLAGS + flags + HEADERS,
        define_macros=[("OFFSETJAX_SOURCES", f"{DESCRIBE['digest'](SOURCES)}u")],
        optional=True,
        py_limited_api=LIMITED_API,
    )


setup(
    ext_modules=[kernel(*entry) for entry in INSTRUCTION_SETS.items()]
    # It runs once for a whole batch, so it is not worth the time to optimise.
    + [kernel("launcher", ["-O0"], [SOURCES / "kernel/cuda/launch.cc"])],
    cmdclass={"build_ext": BuildKernels},
    options={"bdist_wheel": {"py_limited_api": "cp311"}} if LIMITED_API else {},
)
