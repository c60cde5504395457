"""The operations of a program, lowered for an NVIDIA GPU."""

import jax


def for_cuda(program, *arguments):
    """Without the source locations, which name the Python functions that first traced each part."""
    with jax.enable_x64():
        text = jax.export.export(jax.jit(program.function), platforms=["cuda"])(*arguments).mlir_module()
    return "\n".join(line for line in text.splitlines() if not line.startswith("#loc"))
