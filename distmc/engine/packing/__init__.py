"""The simulator as bytes and as a digest. The caller packs, and the simulator's process unpacks."""
