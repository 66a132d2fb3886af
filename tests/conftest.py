"""Settings for all tests, and fixtures for the public instances, which are not part of the repository."""

import gc
import os
import signal
from pathlib import Path

import pytest

os.environ.setdefault("JAX_PLATFORMS", "cpu")

# A run under nohup or in the background inherits these as ignored, and so would every process that a test starts.
signal.signal(signal.SIGINT, signal.default_int_handler)
if hasattr(signal, "SIGHUP"):
    signal.signal(signal.SIGHUP, signal.SIG_DFL)

# JAX keeps millions of objects for its compiled programs. At Python's usual threshold, looking through them for garbage
# takes a twentieth of the tests' time.
gc.set_threshold(50_000)


def pytest_addoption(parser):
    parser.addoption("--one-case", action="store_true", help="run only the first case of each parametrized test")
    parser.addoption("--slow", action="store_true", help="also run the tests that take long, as CI does")
    parser.addoption("--thorough", action="store_true", help="also run the cases whose parts other cases cover")


def pytest_collection_modifyitems(config, items):
    for marker in ("slow", "thorough"):
        if not config.getoption(f"--{marker}"):
            config.hook.pytest_deselected(items=[item for item in items if item.get_closest_marker(marker)])
            items[:] = [item for item in items if not item.get_closest_marker(marker)]
    if config.getoption("--one-case"):
        firsts = {}
        for item in items:
            firsts.setdefault(item.nodeid.split("[")[0], item)
        items[:] = firsts.values()


@pytest.fixture(scope="session", autouse=True)
def shared_cache(tmp_path_factory):
    """The user's own cache is left alone. Workers and child processes share one, so that each program compiles once."""
    base = tmp_path_factory.getbasetemp()
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("QAP_JAX_CACHE", str((base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "cache"))
        yield os.environ["QAP_JAX_CACHE"]


@pytest.fixture(scope="session")
def qaplib():
    folder = os.environ.get("QAPLIB_DIR")
    if not folder or not (Path(folder) / "tai50b.dat").exists():
        pytest.skip("needs QAPLIB: set QAPLIB_DIR to a folder of its .dat files")
    return Path(folder)


@pytest.fixture(scope="session")
def shared(qaplib):
    if not (qaplib.parent / "user_files").is_dir():
        pytest.skip("needs the folders instances/ and user_files/ beside QAPLIB_DIR")
    return qaplib.parent


@pytest.fixture
def compilations():
    """An entry for each program that XLA compiles during the test, whoever asks for it."""
    import jax

    made = []

    def listen(event, _seconds, **details):
        if event.endswith("backend_compile_duration"):
            made.append(details)

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield made
    jax.monitoring.unregister_event_duration_listener(listen)


@pytest.fixture(autouse=True)
def as_a_researcher_would(request):
    """Building blocks are tested under JAX's strictest promotion rules.

    Their programs take far longer to compile than to run, so LLVM optimizes only those of tests that ask for it.
    """
    if request.node.get_closest_marker("building_block") is None:
        yield
        return
    import jax

    jax.config.update("jax_disable_most_optimizations", request.node.get_closest_marker("optimized") is None)
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        yield
    jax.config.update("jax_disable_most_optimizations", False)


@pytest.fixture
def x64():
    import jax

    with jax.enable_x64(True):
        yield
