import pandas as pd
import pytest

import gpytorch_alf as alf

FRAME = pd.DataFrame({"Site": list("abab"), "Runoff (mm)": range(4)}).assign(
    rh_0=1.0, rh_5=2.0, t_0=3.0, t_5=4.0
)


@pytest.mark.parametrize(
    ("output", "inputs", "advice"),
    [
        ("runoff", None, r"Did you mean 'Runoff \(mm\)'\?$"),
        (None, "rh,t", r"inputs=\['rh', 't'\]"),
        ("Site", None, "text is a category"),
    ],
)
def test_a_common_slip_gets_its_own_remedy(output, inputs, advice):
    with pytest.raises(alf.DataError, match=advice):
        alf.Dataset.from_frame(FRAME, output, inputs)
