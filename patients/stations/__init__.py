"""Stations: pairing them, and the sockets that they open. A station's token opens these and nothing else."""
