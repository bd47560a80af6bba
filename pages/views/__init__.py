"""The parts that one page owns."""
