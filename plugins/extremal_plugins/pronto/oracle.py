from extremal_plugins.pulses.oracle import *  # The path of the first release.
