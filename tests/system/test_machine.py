"""CPU quotas and GPUs, read from files that stand in for the system's."""

import math

import pytest

from qap_jax.system import cores, gpus

QUOTAS = {
    "a container, version 2": ("0::/", {"cpu.max": "150000 100000"}, 1.5),
    "a limit further up": ("0::/job/step", {"job/cpu.max": "200000 100000", "job/step/cpu.max": "max 100000"}, 2),
    "no limit": ("0::/user", {"user/cpu.max": "max 100000"}, math.inf),
    "a container, version 1": (
        "5:memory:/docker/abc\n4:cpu,cpuacct:/docker/abc",
        {"cpu,cpuacct/cpu.cfs_quota_us": "50000\n", "cpu,cpuacct/cpu.cfs_period_us": "100000\n"},
        0.5,
    ),
    "no limit, version 1": ("4:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, math.inf),
    "no control groups": ("", {}, math.inf),
}


@pytest.mark.parametrize("case", QUOTAS)
def test_the_quota_bounds_the_cores(case, tmp_path, monkeypatch):
    membership, files, expected = QUOTAS[case]
    for name, text in {"../../../proc/self/cgroup": membership, **files}.items():
        path = (tmp_path / "sys/fs/cgroup" / name).resolve()
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    quota = cores.cpu_quota(tmp_path)
    monkeypatch.setattr(cores, "cpu_quota", lambda: quota)
    monkeypatch.setattr(cores, "allowed_cores", lambda: 64)
    assert (quota, cores.usable_cores()) == (expected, math.ceil(min(expected, 64)))


@pytest.mark.parametrize(("driver", "advice"), [("580.65.06", "[cuda13]"), ("550.54.14", "[cuda12]"), ("470.8", "525")])
def test_the_cure_fits_the_driver(driver, advice, tmp_path, monkeypatch):
    (tmp_path / "version").write_text(f"NVRM version: NVIDIA UNIX x86_64 Kernel Module  {driver}  Thu Feb 22")
    monkeypatch.setattr(gpus, "_DRIVER", tmp_path / "version")
    monkeypatch.setattr(gpus, "find_spec", lambda _: None)
    assert advice in gpus.advice().split(", or")[0]


def test_gpus_are_counted_by_their_files_and_hidden_by_cudas_variable(tmp_path, monkeypatch):
    for name in ("nvidia0", "nvidia1", "nvidiactl", "nvidia-uvm"):
        (tmp_path / name).touch()
    monkeypatch.setattr(gpus, "_DEVICES", tmp_path)
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    assert gpus.visible() == ["0", "1"]
    for value, visible in (("", []), ("-1", []), ("1", ["1"]), ("GPU-ab,MIG-cd", ["GPU-ab", "MIG-cd"])):
        monkeypatch.setenv("CUDA_VISIBLE_DEVICES", value)
        assert gpus.visible() == visible
