from extremal.kit.bundle import *  # The path of the first release.
from extremal.kit.maxplus import *
