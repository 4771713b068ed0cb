from extremal_plugins.feedback.shift import *  # The path of the first release.
