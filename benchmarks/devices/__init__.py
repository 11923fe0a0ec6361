"""Instructions, sizes and precisions on emulated devices."""
