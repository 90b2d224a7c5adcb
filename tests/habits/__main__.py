import sys
from pprint import pprint

import pandas as pd

from tests.habits.fit import fit, synthetic
from tests.habits.measures import halves, scores
from tests.public_files import SHARED

first, second = halves(SHARED)
if sys.argv[1:] == ["fit"]:
    pprint(fit(*first), sort_dicts=False, width=120)
elif sys.argv[1:] == ["score"]:
    table = {
        "first half": scores(*first),
        "second half": scores(*second),
        "typical": scores(synthetic(second[1], second[1] - first[1], 2000, seed=1), second[1]),
    }
    print(pd.DataFrame(table).round(3))
else:
    sys.exit("python -m tests.habits fit|score")
