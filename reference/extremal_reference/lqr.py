from extremal_reference.feedback import *  # The path of the first release.
