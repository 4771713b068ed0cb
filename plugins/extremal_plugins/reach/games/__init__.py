"""Who wins against a disturbance: inner and outer bounds on the winning starts, under feedback."""
