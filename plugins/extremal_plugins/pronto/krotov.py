from extremal_plugins.pulses.krotov import *  # The path of the first release.
