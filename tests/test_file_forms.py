"""Real data saved in many ways give the clean file's estimates."""

import pandas as pd
import pyreadstat
import pytest

import bayescure as bc
from bayescure.errors import collecting

SAVERS = {
    "semicolons.csv": lambda d, p: d.to_csv(p, index=False, sep=";", decimal=","),
    "tabs.txt": lambda d, p: d.to_csv(p, index=False, sep="\t", encoding="utf-16", na_rep="NA"),
    "marked.csv": lambda d, p: d.to_csv(
        p, index=False, encoding="utf-8-sig", lineterminator="\r\n"
    ),
    "legacy.csv": lambda d, p: d.assign(lieu="Orléans").to_csv(p, index=False, encoding="cp1252"),
    "titled.csv": lambda d, p: p.write_text("Export\n\n" + d.to_csv(index=False) + ",,\n\n"),
    "spaced.csv": lambda d, p: p.write_text(d.to_csv(index=False).replace(",", " , ")),
    "dots.csv": lambda d, p: p.write_text(d.to_csv(index=False).replace("inf", ".")),
    "indexed.csv": lambda d, p: d.rename(columns=str.swapcase).to_csv(p),
    "book.xlsx": lambda d, p: d.to_excel(p, index=False, startrow=2),
    "table.parquet": lambda d, p: d.to_parquet(p),
    "stata.dta": lambda d, p: d.replace(float("inf"), float("nan")).to_stata(p, write_index=False),
    "sas.xpt": lambda d, p: pyreadstat.write_xport(d.replace(float("inf"), float("nan")), p),
    "spss.sav": lambda d, p: pyreadstat.write_sav(d.replace(float("inf"), float("nan")), p),
    "spss.zsav": lambda d, p: pyreadstat.write_sav(
        d.replace(float("inf"), float("nan")), p, compress=True
    ),
}


@pytest.mark.parametrize("form", SAVERS)
@pytest.mark.parametrize(("name", "family"), [("abortion", "mixture"), ("hemophilia", "promotion")])
def test_each_form_gives_the_clean_table(real, real_model, tmp_path, name, family, form):
    data = real(name)
    times = [column for column in ("entry", "exit", "L", "R") if column in data]
    data[times] *= 1.0 if name == "abortion" else 0.25  # So that there are decimal marks.
    SAVERS[form](data, tmp_path / form)
    model = real_model(name, family)
    with collecting():  # Some forms give a notice of what was skipped, and whole weeks tie.
        read = bc.read_table(tmp_path / form)
        again = model.with_data(read)
    pd.testing.assert_frame_equal(again.npmle().summary(), model.npmle().summary())
