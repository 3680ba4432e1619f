"""Check the compiled paths on JAX's device, and time the headline jobs beside the CPU."""
