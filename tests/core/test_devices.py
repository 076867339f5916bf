"""Several devices and processes give the draws of one. JAX fixes both at start-up, hence subprocesses."""

import os
import socket
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PRELUDE = """
import jax, numpy as np
import jaxsim as js
from tests.checks import assert_same_draws

key = jax.random.key(3)
net = js.FluidNetwork([js.Input(1.0, {0: js.Exponential(mean=1.0)})], [1.3])
desk = js.ServiceNetwork(js.Station(arrivals=js.Poisson([1, 3]), service=1.0, servers=2, room=3), period=4)


def runs(**options):
    return js.measure(key, desk, 21, horizon=20, **options)
"""
DEVICES = """
import pytest
from jax.sharding import PartitionSpec

alone = js.sample(key, net, 101, devices=1)
assert len(jax.devices()) == 3 and alone.ok.all()
assert_same_draws(js.sample(key, net, 101), alone)
assert_same_draws(jax.jit(lambda key: js.sample(key, net, 101, devices=2, lanes=8))(key), alone)
with jax.set_mesh(jax.make_mesh((3, 1), ("rows", "columns"))):
    assert_same_draws(jax.jit(lambda key: js.sample(key, net, 101, devices=3))(key), alone)
    with pytest.raises(js.ModelError, match="mesh has 3"):
        jax.jit(lambda key: js.sample(key, net, 101, devices=2))(key)

keys = jax.vmap(jax.random.fold_in, (None, 0))(key, np.arange(6))
mesh, split = jax.sharding.Mesh(np.array(jax.devices()), ("i",)), PartitionSpec("i")
each = jax.vmap(lambda key: js.sample(key, net).value.workload)
mapped = jax.shard_map(each, mesh=mesh, in_specs=split, out_specs=split, check_vma=False)
assert_same_draws(jax.jit(mapped)(keys), alone.value.workload[:6])

later = js.sample_at(key, net, 101, time=0, start=alone)
assert_same_draws(later.value, alone.value)
assert_same_draws(runs(lanes=4), runs(devices=1))
"""
JOIN = """
import sys, jax
jax.distributed.initialize(sys.argv[1], 2, int(sys.argv[2]), coordinator_bind_address=sys.argv[1])
"""
HOSTS = """
assert len(jax.devices()) == 2 and len(jax.local_devices()) == 1
assert_same_draws(js.sample(key, net, 101, devices=jax.devices()), js.sample(key, net, 101))
assert_same_draws(runs(devices=jax.devices()), runs())
"""


def start(program, *arguments, devices):
    environment = os.environ | {"JAX_ENABLE_X64": "1", "JAX_NUM_CPU_DEVICES": str(devices)}
    command = [sys.executable, "-c", program, *arguments]
    return subprocess.Popen(command, cwd=ROOT, env=environment, stderr=subprocess.PIPE, text=True)


def assert_succeed(*processes):
    try:
        for process in processes:
            errors = process.communicate(timeout=600)[1]
            assert process.returncode == 0, errors
    finally:
        for process in processes:
            process.kill()


@pytest.mark.slow
def test_devices():
    assert_succeed(start(PRELUDE + DEVICES, devices=3))


@pytest.mark.slow
def test_two_processes_on_loopback():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    assert_succeed(*(start(JOIN + PRELUDE + HOSTS, address, str(rank), devices=1) for rank in range(2)))
