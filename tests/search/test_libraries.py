"""Libraries that meddle on import leave the process as it was. Each case needs a new interpreter."""

import subprocess
import sys

PRELUDE = """
import sys, threading, warnings
from bilevel_core.follower_check.replies import _cma
from bilevel_core.search.models.gaussian_process import _libraries

def pause_at(module, reached, resume):
    class Pause:
        def find_spec(self, name, *_):
            if name == module:
                reached.set()
                resume.wait(5)
    sys.meta_path.insert(0, Pause())

def started(work):
    thread = threading.Thread(target=work)
    thread.start()
    return thread

warnings.simplefilter("error", UserWarning)
before = list(warnings.filters)
"""


def run(script):
    done = subprocess.run([sys.executable, "-c", PRELUDE + script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_cma_and_gpyopt_may_load_on_two_threads_at_once():
    run("""
in_gpyopt, in_cma, gpyopt_done = (threading.Event() for _ in range(3))
pause_at("GPyOpt.objective_examples", in_gpyopt, in_cma)  # all warnings are off by then
pause_at("cma.evolution_strategy", in_cma, gpyopt_done)
first = started(_libraries)
in_gpyopt.wait()
second = started(_cma)
first.join()
gpyopt_done.set()
second.join()
assert "z2" in warnings.filters[0][1].pattern and warnings.filters[1:] == before, warnings.filters
""")


def test_a_block_that_closes_on_another_thread_during_the_import_does_not_keep_its_filters():
    run("""
importing, closed = threading.Event(), threading.Event()
pause_at("GPyOpt", importing, closed)
with warnings.catch_warnings():
    warnings.simplefilter("always", FutureWarning)
    thread = started(_libraries)
    importing.wait()
closed.set()
thread.join()
assert warnings.filters == before, warnings.filters
""")


def test_gpyopt_loads_without_pkg_resources():
    run("""
sys.modules["pkg_resources"] = None
assert _libraries()[1].__version__ == "1.2.6"
""")
