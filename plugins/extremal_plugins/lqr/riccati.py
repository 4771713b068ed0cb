from extremal_plugins.feedback.riccati import *  # The path of the first release.
