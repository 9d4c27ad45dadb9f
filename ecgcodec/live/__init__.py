"""Record from a device, packet by packet. `ecgcodec.Writer` is the public name."""
