"""The flow of the Nile fell in 1899. Find that with no settings, and save the picture."""

import skbreaks

analysis = skbreaks.detect(skbreaks.datasets.load_nile())
print(analysis)
analysis.plot().savefig("nile.png")
