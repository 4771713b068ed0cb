from extremal_plugins.pulses.newton import *  # The path of the first release.
