from extremal_plugins.feedback.oracle import *  # The path of the first release.
