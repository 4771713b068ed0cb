from extremal_reference.descent import *  # The path of the first release.
