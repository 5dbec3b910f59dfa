"""Print each quantity's mean and deviation as JSON, with any version of glpatch. Usage: moments.py OUT.h5"""

import json
import sys

import glpatch

if __name__ == "__main__":
    quantities = glpatch.load(sys.argv[1]).quantities
    print(json.dumps({name: [float(each.mean), float(each.std)] for name, each in quantities.items()}))
