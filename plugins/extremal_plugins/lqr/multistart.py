from extremal_plugins.feedback.multistart import *  # The path of the first release.
