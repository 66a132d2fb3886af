"""Loading a compiled program onto a second device of the same kind, as JAX's own cache does for GPUs."""

import io
import pickle

import jax
import numpy as np
from jax.experimental.serialize_executable import serialize
from jax.extend.backend import get_compile_options


def copied_to(compiled: jax.stages.Compiled, device: jax.Device) -> jax.stages.Compiled | None:
    """Return the same program on `device`, or None if JAX cannot load it there and it must be compiled again."""

    class ForDevice(pickle.Unpickler):
        def persistent_load(self, reference: tuple) -> object:
            if reference[0] != "exec":
                return {"device": device, "client": device.client}[reference[0]]
            options = get_compile_options(1, 1, np.array([[device.id]]))
            return device.client.deserialize_executable(reference[1], [device], options)

    try:
        parts = ForDevice(io.BytesIO(serialize(compiled)[0])).load()
        # Which of the parts is the executable differs between JAX's releases.
        (executable,) = (part.load() for part in parts if hasattr(part, "load"))
        if executable.xla_executable.local_devices() != [device]:
            return None
        return jax.stages.Compiled(executable, [], compiled.args_info, compiled.out_tree)
    except Exception:  # This uses JAX's private parts, which may fail in any way in a later release.
        return None
