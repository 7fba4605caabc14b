"""Two processes on loopback: one slow, or one killed."""

import contextlib
import os
import socket

import pytest
from processes import finish, start_python
from scan_model import MODEL, assert_same, run

import diagon_jax as dj

pytestmark = pytest.mark.filterwarnings("ignore:.*gave NaN")
JOIN = """
import os, time, pytest
out, address, rank = sys.argv[1], sys.argv[2], int(sys.argv[3])
jax.distributed.initialize(
    address, 2, rank, coordinator_bind_address=address, heartbeat_timeout_seconds=10)
jax.devices()
"""


@contextlib.contextmanager
def pair(code, out):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    direct = {name: x for name, x in os.environ.items() if not name.lower().endswith("_proxy")}
    processes = [
        start_python(MODEL + JOIN + code, out, address, rank, env=direct) for rank in (0, 1)
    ]
    try:
        yield processes
    finally:
        for process in processes:
            process.kill()


@pytest.mark.slow
def test_a_slow_process_is_waited_for(tmp_path):
    """The first collective of JAX on a CPU gives up after 30 s."""
    code = """
time.sleep(36 * rank)
gathered, stored = run(None, chunk=20_000), run(out, chunk=20_000, block=512 >> rank)
assert stored.to_table().equals(gathered.to_table()) and stored.failed == gathered.failed
assert run(None, best=5, by="root", chunk=512)["root"].tolist() == sorted(stored["root"])[:5]
with pytest.raises((FileExistsError, RuntimeError), match="different scan"):
    run(out, seed=1)
print(len(gathered))
"""
    with pair(code, tmp_path) as processes:
        unbroken = run(None)
        assert [finish(process).split()[-1] for process in processes] == [str(len(unbroken))] * 2
    assert_same(dj.load_scan(tmp_path), unbroken)


@pytest.mark.parametrize("victim", [0, 1])
@pytest.mark.slow
def test_a_killed_process_is_noticed(tmp_path, victim):
    code = f"""
from diagon_jax.scanning.part import Part
if rank == {victim}:
    Part.write = lambda *_: os.kill(os.getpid(), 9)
run(out, chunk=20_000)
"""
    with pair(code, tmp_path) as processes:
        for process in processes:
            process.communicate(timeout=120)
            assert process.returncode != 0
    assert_same(run(tmp_path), run(None))
