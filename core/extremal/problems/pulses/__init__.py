"""Pulses that steer a quantum system: their data, their simulation and their verification."""
