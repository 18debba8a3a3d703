"""The operations that wait: for the network, a file, a thread or a part attached to the node."""
