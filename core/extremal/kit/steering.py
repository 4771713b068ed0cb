from extremal.kit.reach import *  # The path of the first release.
